use super::*;
use crate::Plane;

fn flat(size: Size, bgrx: [u8; 4]) -> Picture {
    let stride = size.width as usize * 4 + 12;
    let data = bgrx.repeat(stride / 4 * size.height as usize).into();
    Picture::new(size, Pixels::Bgrx(Plane { data, stride })).unwrap()
}

fn as_i420(picture: &Picture, frame: Size) -> [Plane; 3] {
    let mut scratch = Scratch::default();
    let planes = scratch.fill(frame, |planes| {
        let planes =
            planes.each_mut().map(|plane| PlaneMut { data: plane.data, stride: plane.stride });
        Fitter::default().to_i420(picture, planes, frame)
    });
    planes.unwrap().map(|(data, stride)| Plane { data: data.to_vec().into(), stride })
}

fn as_bgrx(picture: &Picture, frame: Size) -> Vec<[u8; 3]> {
    let mut data = vec![99; frame.area() as usize * 4];
    let target = PlaneMut { data: &mut data, stride: frame.width as usize * 4 };
    Fitter::default().to_bgrx(picture, target, frame).unwrap();
    data.chunks(4).map(|pixel| [pixel[0], pixel[1], pixel[2]]).collect()
}

fn is_near(a: [u8; 3], b: [u8; 3]) -> bool {
    a.iter().zip(b).all(|(a, b)| a.abs_diff(b) <= 2)
}

#[test]
fn red_has_the_values_of_bt709_whatever_it_came_as() {
    let size = Size::new(64, 32);
    let bt601 = [76, 85, 255].map(|value| Plane { data: vec![value; 64 * 32].into(), stride: 64 });
    let bt601 = Picture::new(size, Pixels::I420(bt601, Colour { bt601: true, full_range: true }));
    for picture in [flat(size, [0, 0, 255, 0]), bt601.unwrap()] {
        let red = as_i420(&picture, size).map(|plane| plane.data[5]);
        assert!(is_near(red, [63, 102, 240]), "{red:?}");
    }
}

#[test]
fn a_picture_keeps_its_shape() {
    let place = |width, height| {
        let at = Placement::of(Size::new(width, height), Size::new(1920, 1080));
        (at.left, at.top, at.size.width, at.size.height)
    };
    assert_eq!(place(1024, 768), (240, 0, 1440, 1080));
    assert_eq!(place(3440, 1440), (0, 138, 1920, 804));
    assert_eq!(place(1916, 1076), (2, 2, 1916, 1076));
}

#[test]
fn any_size_fits_any_frame_between_black_bars() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..400 {
        let mut size = || Size::new(random.u32(1..90), random.u32(1..90));
        let (own, coded, shown) = (size(), size(), size());
        let grey = flat(own, [200; 4]);
        let planes = as_i420(&grey, coded);
        let decoded = Picture::new(coded, Pixels::I420(planes, Colour::default())).unwrap();
        as_bgrx(&decoded, shown);
        for (pixels, frame) in [(as_bgrx(&decoded, coded), coded), (as_bgrx(&grey, shown), shown)] {
            let at = Placement::cut(&grey, frame).1;
            for (n, pixel) in (0..).zip(pixels) {
                let (x, y) = (n % frame.width, n / frame.width);
                let inside = (at.left..at.left + at.size.width).contains(&x)
                    && (at.top..at.top + at.size.height).contains(&y);
                assert!(
                    is_near(pixel, [if inside { 200 } else { 0 }; 3]),
                    "{own} in {frame} at {x},{y}: {pixel:?}"
                );
            }
        }
    }
}

#[test]
fn planes_that_are_too_small_are_refused() {
    let plane = |stride| Pixels::Bgrx(Plane { data: vec![0; 100].into(), stride });
    assert!(Picture::new(Size::new(5, 5), plane(20)).is_ok());
    assert!(
        [0, 19, 21].into_iter().all(|stride| Picture::new(Size::new(5, 5), plane(stride)).is_err())
    );
}

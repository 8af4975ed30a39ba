//! Lines of text as a picture, for the idle screen.

use ab_glyph::{Font, FontRef, ScaleFont, point};
use wfd_sink::format::Size;
use wfd_sink::hw::Picture;

const SIZE: Size = Size::new(1920, 1080);
const BACKGROUND: [u8; 4] = [0x38, 0x24, 0x14, 0];
/// Televisions cut off the edges.
const USABLE_WIDTH: f32 = 1700.0;
const SPACING: f32 = 1.5;

/// Each line is centred at its height in pixels, or smaller if it would not fit.
pub fn draw(lines: &[(f32, String)]) -> Option<Picture> {
    let font = FontRef::try_from_slice(dejavu::sans::regular()).ok()?;
    let mut pixels = vec![BACKGROUND; SIZE.area() as usize];
    let mut top =
        (SIZE.height as f32 - lines.iter().map(|(height, _)| height * SPACING).sum::<f32>()) / 2.0;
    for (height, text) in lines {
        let width_at = |height: f32| {
            text.chars().map(|c| font.as_scaled(height).h_advance(font.glyph_id(c))).sum::<f32>()
        };
        let fitted = height * (USABLE_WIDTH / width_at(*height)).min(1.0);
        let mut pen = point((SIZE.width as f32 - width_at(fitted)) / 2.0, top + height);
        for glyph in text.chars().map(|c| font.glyph_id(c)) {
            if let Some(outline) = font.outline_glyph(glyph.with_scale_and_position(fitted, pen)) {
                let corner = outline.px_bounds().min;
                outline.draw(|x, y, ink| {
                    let at = (corner.y as usize + y as usize) * SIZE.width as usize
                        + corner.x as usize
                        + x as usize;
                    for channel in pixels.get_mut(at).into_iter().flatten() {
                        *channel += (f32::from(255 - *channel) * ink.min(1.0)) as u8;
                    }
                });
            }
            pen.x += font.as_scaled(fitted).h_advance(glyph);
        }
        top += height * SPACING;
    }
    Picture::from_bgrx(SIZE, pixels.into_flattened()).ok()
}

use super::*;
use crate::params::{Edid, Parameters};

const TAIL: &str = "00 0000 0000 00 none none";
const EVERY_R1: &str = "00 00 03 10 0001FFFF 1FFFFFFF 00000FFF";
const TELEVISION: &str = "00 00 01 10 0001FFFF 00000000 00000000";
const R2: &str =
    "wfd2_video_formats: 00 01 01 0080 000007FFFFFF 0 0, 02 01 0010 000007FFFFFF 0 0 00";

struct Case {
    offer: Offer,
    preferences: Preferences,
    abilities: Abilities,
}

fn case(video: &str, more: &str, screen: &str) -> Case {
    let body = format!(
        "wfd_client_rtp_ports: RTP/AVP/UDP;unicast 9 0\nwfd_video_formats: {video} {TAIL}\n{more}"
    );
    let encoder = |codec| EncoderSpeed { codec, pixel_rate: 1 << 40, parallel_slices: 4 };
    let abilities = Abilities {
        picture: Some(PictureShape {
            size: Some(screen.parse::<Mode>().unwrap().size()),
            frame_rate: None,
        }),
        sound: Some(SoundShape::default()),
        encoders: vec![encoder(VideoCodec::H264), encoder(VideoCodec::H265)],
        prefers_h265: false,
        input_port: None,
        audio_codecs: AudioCodec::ALL.to_vec(),
    };
    Case {
        offer: Offer::parse(&Parameters::parse(&body)).unwrap(),
        preferences: Preferences::default(),
        abilities,
    }
}

impl Case {
    fn chooser(&self) -> Chooser<'_> {
        Chooser { offer: &self.offer, preferences: &self.preferences, abilities: &self.abilities }
    }

    fn video(&self) -> VideoChoice {
        self.chooser().video(&[]).unwrap()
    }

    fn mode(&self) -> String {
        self.video().format.mode.to_string()
    }
}

#[test]
fn the_mode_suits_the_screen() {
    let cases = [
        (EVERY_R1, "1920x1080", "1920x1080p60"),
        (EVERY_R1, "1366x768", "1366x768p60"),
        (EVERY_R1, "1280x1024", "1280x1024p60"),
        (EVERY_R1, "3840x2160", "1920x1080p60"),
        (TELEVISION, "1366x768", "1280x720p60"),
        (TELEVISION, "1024x768", "1280x720p60"),
        (TELEVISION, "1920x1200", "1920x1080p60"),
        (TELEVISION, "320x240", "640x480p60"),
        // Upscaling is needed where the alternative loses most of the picture.
        ("00 00 01 10 00000081 0 0", "1366x768", "1920x1080p30"),
        // Judder costs more than pixels, but not more than leaving high definition.
        ("00 00 01 10 00010041 0 0", "1920x1080", "1280x720p60"),
        ("00 00 01 10 00008401 0 0", "1920x1080", "1280x720p25"),
        ("00 00 01 10 00000280 0 0", "1920x1080", "1920x1080p30"),
    ];
    for (offer, screen, mode) in cases {
        assert_eq!(case(offer, "", screen).mode(), mode, "{screen} on {offer}");
    }
}

#[test]
fn the_users_limit_holds_for_picture_and_rate() {
    let mut case = case(EVERY_R1, "", "1920x1080");
    for limit in ["1920x1080p30", "1280x720p60", "1280x720p30"] {
        case.preferences.max_mode = Some(limit.parse().unwrap());
        assert_eq!(case.mode(), limit);
    }
    case.preferences.max_mode = Some("320x200p10".parse().unwrap());
    assert_eq!(case.chooser().video(&[]), None);
}

#[test]
fn only_what_encodes_in_real_time_is_picked() {
    let mut case = case(TELEVISION, "", "1920x1080");
    for (pixel_rate, mode) in
        [(70_000_000, "1920x1080p30"), (30_000_000, "1280x720p30"), (1, "720x480i60")]
    {
        case.abilities.encoders[0].pixel_rate = pixel_rate;
        assert_eq!(case.mode(), mode);
    }
}

#[test]
fn the_panel_is_a_hint_from_the_edid_or_the_native_mode() {
    let mut edid = [0; 128];
    edid[1..7].fill(0xff);
    edid[54..62].copy_from_slice(&[0x02, 0x3a, 0x80, 0x18, 0x71, 0x38, 0x2d, 0x40]);
    let full_hd = format!("{R2}\nwfd_display_edid: {}", Edid::new(&edid).unwrap());
    assert_eq!(case(TELEVISION, R2, "3840x2160").mode(), "3840x2160p60");
    assert_eq!(case(TELEVISION, &full_hd, "3840x2160").mode(), "1920x1080p60");
    assert_eq!(case("00 00 01 10 0140 2000 0", "", "1920x1080").mode(), "1920x1080p60");
    assert_eq!(case("00 00 01 10 0040 2000 0", "", "1920x1080").mode(), "1366x768p60");
    assert_eq!(case("30 00 01 10 0040 2000 0", "", "1920x1080").mode(), "1280x720p60");
}

#[test]
fn h265_is_for_when_it_is_asked_for_or_needed() {
    let mut both = case(TELEVISION, R2, "1920x1080");
    assert_eq!(
        (both.video().dialect, both.video().format.codec()),
        (Dialect::R2, VideoCodec::H264)
    );
    both.preferences.video_codec = Some(VideoCodec::H265);
    assert_eq!(both.video().format.to_string(), "1920x1080p60 h265 main 4.1");
    let only =
        case(TELEVISION, "wfd2_video_formats: 00 02 01 0010 000000080000 0 0 00", "3840x2160");
    assert_eq!(only.video().format.to_string(), "3840x2160p30 h265 main 5.1");
}

#[test]
fn a_film_gets_a_rate_that_shows_its_frames_evenly() {
    let mut case = case(TELEVISION, "", "1920x1080");
    for (own, mode) in
        [(24, "1920x1080p24"), (25, "1920x1080p25"), (30, "1920x1080p30"), (48, "1920x1080p60")]
    {
        case.abilities.picture.as_mut().unwrap().frame_rate = Some(own);
        assert_eq!(case.mode(), mode);
    }
}

#[test]
fn the_bitrate_keeps_to_the_user_the_sink_and_the_level() {
    let mut roomy = case(TELEVISION, "", "1280x720");
    roomy.preferences.bitrate = Some(Bitrate::new(30_000_000));
    assert_eq!(
        (roomy.video().bitrate, roomy.video().format.level),
        (Bitrate::new(30_000_000), Level(41))
    );
    let mut tight = case("00 00 01 02 0040 0 0", "", "1280x720");
    tight.preferences = roomy.preferences;
    assert_eq!(tight.video().bitrate, Bitrate::new(20_000_000));
    assert_eq!(
        case(TELEVISION, "microsoft_max_bitrate: 3000000", "720p").video().bitrate,
        Bitrate::new(3_000_000)
    );
}

#[test]
fn slices_are_used_only_where_the_sink_takes_them() {
    assert_eq!(case(TELEVISION, "", "720p").video().format.slices, 1);
    let sliced = case("00 00 01 10 40 0 0 00 0400 0007", "", "720p").video();
    assert_eq!(
        sliced.value().to_string(),
        "00 00 01 02 00000040 00000000 00000000 00 04B0 0802 00 none none"
    );
}

#[test]
fn refusals_lead_down_to_the_mandatory_formats() {
    let case =
        case(TELEVISION, &format!("{R2}\nwfd_audio_codecs: AAC 7 00, AC3 1 00"), "3840x2160");
    let mut refused = Vec::new();
    while let Some(choice) = case.chooser().video(&refused) {
        refused.push(choice);
    }
    let tried: Vec<String> = refused.iter().map(|choice| choice.format.mode.to_string()).collect();
    assert_eq!(
        tried,
        ["3840x2160p60", "1920x1080p60", "1920x1080p30", "1280x720p30", "640x480p60"]
    );
    assert_eq!(
        refused[4].value().to_string(),
        format!("00 00 01 01 00000001 00000000 00000000 {TAIL}")
    );

    let mut refused = Vec::new();
    while let Some(choice) = case.chooser().audio(None, &refused) {
        refused.push(choice);
    }
    let tried: Vec<AudioCodec> = refused.iter().map(|choice| choice.format.codec).collect();
    assert_eq!(tried, [AudioCodec::Aac, AudioCodec::Ac3, AudioCodec::Lpcm]);
}

#[test]
fn audio_is_aac_before_lpcm_in_the_shape_of_the_sound() {
    let mut case = case(TELEVISION, "wfd_audio_codecs: LPCM 3 00, AAC f 00, AC3 7 00", "720p");
    let mut chosen = |codec, rate, channels| {
        case.preferences.audio_codec = codec;
        case.abilities.sound = Some(SoundShape { rate, channels });
        case.chooser().audio(None, &[]).unwrap().format.to_string()
    };
    assert_eq!(chosen(None, 44_100, 1), "aac 48 kHz 2 channels");
    assert_eq!(chosen(None, 48_000, 6), "aac 48 kHz 6 channels");
    assert_eq!(chosen(Some(AudioCodec::Ac3), 48_000, 8), "ac3 48 kHz 6 channels");
    assert_eq!(chosen(Some(AudioCodec::Lpcm), 44_100, 2), "lpcm 44.1 kHz 2 channels");
    assert_eq!(chosen(Some(AudioCodec::Lpcm), 96_000, 2), "lpcm 48 kHz 2 channels");
}

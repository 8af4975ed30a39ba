//! Parameter names, spelt as they are sent. Those that start with `wfdrs_` are this project's own.

macro_rules! names {
    ($($constant:ident = $name:literal;)*) => {
        $(#[doc = concat!("`", $name, "`")] pub const $constant: &str = $name;)*
        /// Every one of them.
        pub const ALL: &[&str] = &[$($name),*];
    };
}

names! {
    VIDEO = "wfd_video_formats";
    VIDEO_R2 = "wfd2_video_formats";
    VIDEO_WFDX = "wfdx_video_formats";
    AUDIO = "wfd_audio_codecs";
    AUDIO_R2 = "wfd2_audio_codecs";
    VIDEO_3D = "wfd_3d_video_formats";
    RTP_PORTS = "wfd_client_rtp_ports";
    PRESENTATION_URL = "wfd_presentation_URL";
    CONTENT_PROTECTION = "wfd_content_protection";
    EDID = "wfd_display_edid";
    COUPLED_SINK = "wfd_coupled_sink";
    CONNECTOR = "wfd_connector_type";
    TRIGGER = "wfd_trigger_method";
    ROUTE = "wfd_route";
    FORMAT_CHANGE_TIMING = "wfd_av_format_change_timing";
    STANDBY_CAPABILITY = "wfd_standby_resume_capability";
    STANDBY = "wfd_standby";
    IDR_CAPABILITY = "wfd_idr_request_capability";
    IDR_REQUEST = "wfd_idr_request";
    LATENCY = "microsoft_latency_management_capability";
    FORMAT_CHANGE = "microsoft_format_change_capability";
    RTCP = "microsoft_rtcp_capability";
    MAX_BITRATE = "microsoft_max_bitrate";
    DIAGNOSTICS = "microsoft_diagnostics_capability";
    TEARDOWN_REASON = "microsoft_teardown_reason";
    FRIENDLY_NAME = "intel_friendly_name";
    MANUFACTURER = "intel_sink_manufacturer_name";
    MODEL = "intel_sink_model_name";
    SINK_VERSION = "intel_sink_version";
    UIBC_CAPABILITY = "wfd_uibc_capability";
    UIBC_SETTING = "wfd_uibc_setting";
    SWITCH_CAPABILITY = "wfdrs_transport_capability";
    FEEDBACK = "wfdrs_feedback";
    SWITCH_TRIGGER = "wfdrs_transport_trigger";
    SWITCH = "wfdrs_transport";
}

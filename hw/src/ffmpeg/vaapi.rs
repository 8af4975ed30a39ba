//! VA-API, through FFmpeg's hardware contexts, which only the raw bindings reach.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::ptr::{NonNull, null_mut};

use ffmpeg_next as av;
use ffmpeg_next::ffi;
use wfd_protocol::format::{Size, VideoCodec};

use super::codecs::{find, find_video_decoder, unopened};
use super::video_decoder::VideoDecoder;
use super::video_encoder::{Upload, VideoEncoder};
use crate::{Accelerator, Decoder, Encoder, Error, Picture, Result, VideoEncoding};

const SURFACES: i32 = 8;

fn check(status: i32) -> Result<(), av::Error> {
    if status < 0 { Err(status.into()) } else { Ok(()) }
}

/// One counted reference to a device or to a pool of surfaces.
struct Reference(NonNull<ffi::AVBufferRef>);

impl Reference {
    fn own(pointer: *mut ffi::AVBufferRef) -> Result<Self, av::Error> {
        NonNull::new(pointer).map(Self).ok_or(av::Error::Unknown)
    }

    /// Another reference, for a context that will free it.
    fn share(&self) -> *mut ffi::AVBufferRef {
        // SAFETY: the reference is alive.
        unsafe { ffi::av_buffer_ref(self.0.as_ptr()) }
    }

    fn surfaces(&self, size: Size) -> Result<Self, av::Error> {
        // SAFETY: this is a device, so what is made of it holds a frames context, and is ours alone.
        unsafe {
            let pool = Self::own(ffi::av_hwframe_ctx_alloc(self.0.as_ptr()))?;
            let context = &mut *pool.0.as_ref().data.cast::<ffi::AVHWFramesContext>();
            (context.format, context.sw_format) =
                (ffi::AVPixelFormat::AV_PIX_FMT_VAAPI, ffi::AVPixelFormat::AV_PIX_FMT_NV12);
            (context.width, context.height, context.initial_pool_size) =
                (size.width as i32, size.height as i32, SURFACES);
            check(ffi::av_hwframe_ctx_init(pool.0.as_ptr())).map(|()| pool)
        }
    }
}

impl Drop for Reference {
    fn drop(&mut self) {
        // SAFETY: it is ours, and is not used again.
        unsafe { ffi::av_buffer_unref(&mut self.0.as_ptr()) }
    }
}

impl Upload for Reference {
    fn attach(&self, context: &mut av::codec::Context) {
        // SAFETY: the context is alive and not yet open, and frees the reference.
        unsafe {
            (*context.as_mut_ptr()).pix_fmt = ffi::AVPixelFormat::AV_PIX_FMT_VAAPI;
            (*context.as_mut_ptr()).hw_frames_ctx = self.share();
        }
    }

    fn upload(&self, frame: &av::frame::Video) -> Result<av::frame::Video, av::Error> {
        let mut surface = av::frame::Video::empty();
        // SAFETY: this is a pool, and both frames are alive.
        unsafe {
            check(ffi::av_hwframe_get_buffer(self.0.as_ptr(), surface.as_mut_ptr(), 0))?;
            check(ffi::av_hwframe_transfer_data(surface.as_mut_ptr(), frame.as_ptr(), 0))?;
            check(ffi::av_frame_copy_props(surface.as_mut_ptr(), frame.as_ptr()))?;
        }
        Ok(surface)
    }
}

/// FFmpeg decodes in software if the device cannot, and that is no pass for the device.
fn download(surface: av::frame::Video) -> Result<av::frame::Video, av::Error> {
    let mut frame = av::frame::Video::empty();
    // SAFETY: both frames are alive, and the transfer refuses one that is no surface.
    unsafe {
        check(ffi::av_hwframe_transfer_data(frame.as_mut_ptr(), surface.as_ptr(), 0))?;
        check(ffi::av_frame_copy_props(frame.as_mut_ptr(), surface.as_ptr()))?;
    }
    Ok(frame)
}

/// A GPU's codecs.
#[derive(Debug, Clone)]
pub struct Vaapi(PathBuf);

impl Vaapi {
    /// The GPU of this render node, such as `/dev/dri/renderD128`.
    pub fn new(node: impl Into<PathBuf>) -> Self {
        Self(node.into())
    }

    fn open(&self) -> Result<Reference> {
        super::prepare();
        let (path, mut device) =
            (CString::new(self.0.as_os_str().as_bytes()).unwrap_or_default(), null_mut());
        // SAFETY: the path is a C string, and `device` a place for the result.
        let status = unsafe {
            ffi::av_hwdevice_ctx_create(
                &mut device,
                ffi::AVHWDeviceType::AV_HWDEVICE_TYPE_VAAPI,
                path.as_ptr(),
                null_mut(),
                0,
            )
        };
        let unusable = |error| {
            Error::new(
                format!("VA-API does not start ({error})"),
                "install the GPU's VA-API driver, and join the group render",
            )
        };
        check(status).and_then(|()| Reference::own(device)).map_err(unusable)
    }
}

fn find_encoder(codec: VideoCodec) -> Result<av::Codec> {
    find(
        if codec == VideoCodec::H264 { "h264_vaapi" } else { "hevc_vaapi" },
        av::encoder::find_by_name,
    )
}

impl Accelerator for Vaapi {
    fn name(&self) -> String {
        self.0.display().to_string()
    }

    fn encodes(&self, codec: VideoCodec) -> bool {
        find_encoder(codec).is_ok()
    }

    fn decodes(&self, codec: VideoCodec) -> bool {
        find_video_decoder(codec).is_ok()
    }

    fn encoder(&self, settings: VideoEncoding) -> Result<Encoder<Picture>> {
        let (codec, pool) = (
            find_encoder(settings.format.codec())?,
            self.open()?.surfaces(settings.format.mode.size()),
        );
        let encoder =
            pool.and_then(|pool| VideoEncoder::open(codec, settings, Some(Box::new(pool))));
        Ok(Box::new(encoder.map_err(unopened(settings.format))?))
    }

    fn decoder(&self, codec: VideoCodec) -> Result<Decoder<Picture>> {
        let (device, mut context) =
            (self.open()?, av::codec::Context::new_with_codec(find_video_decoder(codec)?));
        // SAFETY: the context is alive and not yet open, and frees the reference.
        unsafe { (*context.as_mut_ptr()).hw_device_ctx = device.share() };
        Ok(Box::new(VideoDecoder::open(context, download).map_err(unopened(codec))?))
    }
}

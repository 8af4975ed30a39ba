//! A stream's buffer with its metadata, which the `pipewire` crate does not show.
#![allow(unsafe_code)]

use std::ptr::NonNull;

use pipewire as pw;
use pw::spa::buffer::Data;
use pw::spa::sys::{SPA_META_VideoCrop, spa_buffer, spa_meta_region, spa_region};
use pw::stream::StreamRef;

/// It goes back to the stream when it is dropped.
pub(super) struct Buffer<'a> {
    raw: NonNull<pw::sys::pw_buffer>,
    stream: &'a StreamRef,
}

impl<'a> Buffer<'a> {
    pub fn dequeue(stream: &'a StreamRef) -> Option<Self> {
        // SAFETY: `drop` gives the buffer back to the same stream.
        NonNull::new(unsafe { stream.dequeue_raw_buffer() }).map(|raw| Self { raw, stream })
    }

    fn description(&self) -> Option<&spa_buffer> {
        // SAFETY: a dequeued buffer and all that it points to stay valid until it is queued.
        unsafe { self.raw.as_ref().buffer.as_ref() }
    }

    /// The first plane. There is none in a buffer that only says that the pointer has moved.
    pub fn data(&mut self) -> Option<&mut Data> {
        let first = self.description().filter(|buffer| buffer.n_datas > 0)?.datas;
        // SAFETY: `Data` is a transparent wrapper, and the buffer is borrowed for as long.
        let data = unsafe { first.cast::<Data>().as_mut() }?;
        (data.chunk().size() > 0 && data.chunk().flags().is_empty()).then_some(data)
    }

    /// The part that holds the picture. GNOME puts a window in a buffer as large as the monitor.
    pub fn crop(&self) -> Option<spa_region> {
        let buffer = self.description().filter(|buffer| buffer.n_metas > 0)?;
        // SAFETY: the buffer has so many.
        let metas = unsafe { std::slice::from_raw_parts(buffer.metas, buffer.n_metas as usize) };
        let meta = metas.iter().find(|meta| {
            meta.type_ == SPA_META_VideoCrop && meta.size as usize >= size_of::<spa_meta_region>()
        })?;
        // SAFETY: its type and size say what it points to.
        let region = unsafe { meta.data.cast::<spa_meta_region>().as_ref() }?.region;
        (region.size.width > 0 && region.size.height > 0).then_some(region)
    }
}

impl Drop for Buffer<'_> {
    fn drop(&mut self) {
        // SAFETY: it came from this stream.
        unsafe { self.stream.queue_raw_buffer(self.raw.as_ptr()) };
    }
}

//! Memory that the X server writes pictures into.

use std::sync::Arc;

use bytes::Bytes;
use memmap2::MmapMut;
use x11rb::connection::Connection;
use x11rb::protocol::shm::{ConnectionExt as _, Seg};
use x11rb::rust_connection::RustConnection;

use super::Fault;

pub(super) struct Segment {
    id: Seg,
    memory: Arc<MmapMut>,
    /// The rows that are not as they are on the screen.
    pub stale: std::ops::Range<u32>,
}

struct Lent(Arc<MmapMut>);

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Segment {
    #[allow(unsafe_code)]
    pub fn new(server: &RustConnection, bytes: usize) -> Result<Self, Fault> {
        let id = server.generate_id()?;
        let file = server.shm_create_segment(id, bytes.try_into()?, false)?.reply()?.shm_fd;
        // SAFETY: the server writes only during a request, and `fill` makes those only while
        // nothing borrows the memory.
        let memory = unsafe { MmapMut::map_mut(&file) }?;
        Ok(Self { id, memory: Arc::new(memory), stale: 0..u32::MAX })
    }

    /// Whether no picture still uses it.
    pub fn is_free(&self) -> bool {
        Arc::strong_count(&self.memory) == 1
    }

    /// Has the server `write` to a free segment, then lets `finish` draw on it, and lends it out.
    pub fn fill(
        &mut self,
        write: impl FnOnce(Seg) -> Result<(), Fault>,
        finish: impl FnOnce(&mut [u8]),
    ) -> Result<Bytes, Fault> {
        let memory = Arc::get_mut(&mut self.memory).ok_or("the buffer is in use")?;
        write(self.id)?;
        finish(memory);
        Ok(Bytes::from_owner(Lent(self.memory.clone())))
    }

    /// The memory lives on for as long as a picture uses it.
    pub fn detach(self, server: &RustConnection) {
        let _ = server.shm_detach(self.id);
    }
}

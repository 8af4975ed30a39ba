//! One queue's buffers, and who has each.

use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::sync::Arc;

use bytes::Bytes;
use memmap2::MmapMut;

use super::{Buffer, Format, Memory, Node, PlaneUse, Side, kernel, sys};
use crate::Picture;

struct Slot {
    /// Shared with the pictures that are made of it.
    planes: Arc<Vec<MmapMut>>,
    exported: Vec<Arc<OwnedFd>>,
    is_queued: bool,
    /// The picture whose memory the device is reading.
    imported: Option<Picture>,
}

struct Lent(Arc<Vec<MmapMut>>, usize);

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        &self.0[self.1]
    }
}

pub(super) enum Done {
    Nothing,
    Buffer(Buffer),
    /// The last buffer of a drain has been taken.
    Drained,
}

pub(super) struct Queue {
    pub format: Format,
    side: Side,
    memory: Memory,
    slots: Vec<Slot>,
}

impl Queue {
    pub fn new(
        node: &mut dyn Node,
        side: Side,
        memory: Memory,
        format: Format,
        count: u32,
    ) -> io::Result<Self> {
        let slot = |node: &mut dyn Node, index| {
            let regions =
                if memory == Memory::Mmap { node.regions(side, index)? } else { Vec::new() };
            let planes = Arc::new(regions.iter().map(kernel::map).collect::<io::Result<_>>()?);
            Ok(Slot { planes, exported: Vec::new(), is_queued: false, imported: None })
        };
        let slots = (0..node.request_buffers(side, memory, count)?)
            .map(|index| slot(node, index))
            .collect::<io::Result<_>>()?;
        Ok(Self { format, side, memory, slots })
    }

    /// Gives each buffer descriptors by which another device can read it, if the driver has them.
    pub fn export(&mut self, node: &mut dyn Node) {
        for (index, slot) in (0..).zip(&mut self.slots) {
            let planes =
                (0..slot.planes.len() as u32).map(|plane| node.export(index, plane).map(Arc::new));
            slot.exported = planes.collect::<io::Result<_>>().unwrap_or_default();
        }
    }

    pub fn queued(&self) -> usize {
        self.slots.iter().filter(|slot| slot.is_queued).count()
    }

    pub fn is_importing(&self) -> bool {
        self.memory == Memory::DmaBuf
    }

    /// A buffer that neither the device nor a picture has, and its memory.
    pub fn free(&mut self) -> Option<(u32, &mut [MmapMut])> {
        let mut idle = (0..).zip(&mut self.slots).filter(|(_, slot)| !slot.is_queued);
        idle.find_map(|(index, slot)| Some((index, &mut Arc::get_mut(&mut slot.planes)?[..])))
    }

    pub fn queue(
        &mut self,
        node: &mut dyn Node,
        buffer: &Buffer,
        imported: Option<Picture>,
    ) -> io::Result<()> {
        node.queue(self.side, self.memory, buffer)?;
        let slot = &mut self.slots[buffer.index as usize];
        (slot.is_queued, slot.imported) = (true, imported);
        Ok(())
    }

    /// Gives the device every free capture buffer.
    pub fn refill(&mut self, node: &mut dyn Node) -> io::Result<()> {
        while let Some((index, planes)) = self.free() {
            let planes = vec![PlaneUse::default(); planes.len()];
            self.queue(node, &Buffer { index, planes, ..Buffer::default() }, None)?;
        }
        Ok(())
    }

    pub fn dequeue(&mut self, node: &mut dyn Node) -> io::Result<Done> {
        match node.dequeue(self.side, self.memory) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(Done::Nothing),
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(Done::Drained),
            buffer => {
                let buffer = buffer?;
                let slot =
                    self.slots.get_mut(buffer.index as usize).ok_or(ErrorKind::InvalidData)?;
                (slot.is_queued, slot.imported) = (false, None);
                Ok(Done::Buffer(buffer))
            }
        }
    }

    /// Takes back the output buffers that the device is done with.
    pub fn reclaim(&mut self, node: &mut dyn Node) -> io::Result<()> {
        while self.queued() > 0 && matches!(self.dequeue(node)?, Done::Buffer(_)) {}
        Ok(())
    }

    /// The planes of a dequeued buffer, from where their data starts; none if it is empty or damaged.
    /// The buffer is not queued again while they live.
    pub fn lend(&self, buffer: &Buffer) -> Vec<Bytes> {
        let memory = &self.slots[buffer.index as usize].planes;
        let is_good = buffer.flags & sys::V4L2_BUF_FLAG_ERROR == 0
            && buffer.planes.first().is_some_and(|used| used.end > used.start);
        let plane = |(at, used): (usize, &PlaneUse)| {
            Bytes::from_owner(Lent(memory.clone(), at))
                .slice((used.start as usize).min(memory[at].len())..)
        };
        buffer
            .planes
            .iter()
            .enumerate()
            .take(if is_good { memory.len() } else { 0 })
            .map(plane)
            .collect()
    }

    pub fn exported(&self, buffer: &Buffer) -> &[Arc<OwnedFd>] {
        &self.slots[buffer.index as usize].exported
    }

    /// Stops the queue and gives up its buffers. Those that pictures still use live on with them.
    pub fn release(self, node: &mut dyn Node) -> io::Result<()> {
        node.stream(self.side, false)?;
        drop(self.slots);
        node.request_buffers(self.side, self.memory, 0).map(drop)
    }
}

//! Writes the transport stream to a file, on a looper of its own so that a slow disk stalls nothing.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use wfd_looper::{Context, Handler, Handles, Owned, Permit, Recipient, Reply};
use wfd_protocol::params::TeardownCode;
use wfd_protocol::{Failure, FailureKind, Step};

use crate::event::MediaEvent;

/// The most bytes that wait for the disk.
pub(crate) const MAX_UNWRITTEN: usize = 16 << 20;

/// A file to record to. Nothing is buffered, so it can be played up to its last packet however the
/// program ends.
#[derive(Debug, Clone)]
pub struct Recording(Arc<OpenFile>);

#[derive(Debug)]
struct OpenFile {
    file: File,
    path: PathBuf,
}

impl Recording {
    /// Creates the file. One that exists is never replaced.
    pub fn create(path: impl AsRef<Path>) -> Result<Self, Failure> {
        let path = path.as_ref().to_owned();
        let file = File::create_new(&path).map_err(|error| {
            let remedy = match error.kind() {
                io::ErrorKind::AlreadyExists => "choose another name, or remove that file",
                _ => "choose a folder that exists and can be written to",
            };
            Failure::new(
                FailureKind::Device,
                Step::Start,
                format!("cannot record to {}: {error}", path.display()),
                remedy,
            )
        })?;
        Ok(Self(Arc::new(OpenFile { file, path })))
    }

    /// Removes the file if nothing was recorded, so that its name is free for another try.
    pub fn discard_if_empty(self) {
        let OpenFile { file, path } = &*self.0;
        if let (Ok(own), Ok(named)) = (file.metadata(), fs::metadata(path))
            && own.len() == 0
            && (own.dev(), own.ino()) == (named.dev(), named.ino())
        {
            let _ = fs::remove_file(path);
        }
    }
}

pub(crate) struct Chunk {
    pub data: Vec<u8>,
    pub _permit: Permit,
}

/// Answered when all before it is written. Nothing is written after it.
pub(crate) struct Flush(pub Reply<()>);

pub(crate) struct Recorder {
    recording: Option<Recording>,
    notify: Recipient<MediaEvent>,
}

impl Handler for Recorder {}

impl Recorder {
    pub fn start<H: Handler>(
        recording: Recording,
        notify: Recipient<MediaEvent>,
        ctx: &Context<H>,
    ) -> io::Result<Owned<Self>> {
        Ok(ctx.spawn_on(&ctx.start_looper("wfd-record")?, "Recorder", |_| Self {
            recording: Some(recording),
            notify,
        }))
    }
}

impl Handles<Chunk> for Recorder {
    fn handle(&mut self, chunk: Chunk, _: &mut Context<Self>) {
        let Some(Recording(open)) = &self.recording else { return };
        if let Err(error) = (&open.file).write_all(&chunk.data) {
            let cause = format!("cannot write to {}: {error}", open.path.display());
            let failure = Failure::new(
                FailureKind::Device,
                Step::Streaming,
                cause,
                "free some space; what was recorded so far can be played",
            );
            self.notify.tell(MediaEvent::Failed(failure, TeardownCode::LOCAL_FAULT));
            self.recording = None;
        }
    }
}

impl Handles<Flush> for Recorder {
    fn handle(&mut self, Flush(reply): Flush, _: &mut Context<Self>) {
        self.recording = None;
        reply.send(());
    }
}

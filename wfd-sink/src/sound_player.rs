//! Plays decoded sound.

use std::sync::Arc;
use std::time::{Duration, Instant};

use wfd_hw::{AudioOutput, Sound, Speaker};
use wfd_looper::{Context, Handler, Handles, Recipient};

use crate::event::MediaEvent;

/// Sound that would be heard this much later than at best is dropped, so that it keeps up.
const MAX_BACKLOG: Duration = Duration::from_millis(120);
const RETRY_PERIOD: Duration = Duration::from_secs(5);

struct Line {
    speaker: Box<dyn Speaker>,
    rate: u32,
    least_delay: Option<Duration>,
}

pub(crate) struct SoundPlayer {
    output: Arc<dyn AudioOutput>,
    line: Option<Line>,
    failed_at: Option<Instant>,
    notify: Recipient<MediaEvent>,
}

impl Handler for SoundPlayer {}

impl SoundPlayer {
    pub fn new(output: Arc<dyn AudioOutput>, notify: Recipient<MediaEvent>) -> Self {
        Self { output, line: None, failed_at: None, notify }
    }

    fn play(&mut self, sound: Sound) -> wfd_hw::Result<()> {
        let rate = sound.shape.rate;
        let mut line = match self.line.take().filter(|line| line.rate == rate) {
            Some(line) => line,
            None => Line { speaker: self.output.open(rate)?, rate, least_delay: None },
        };
        let delay = line.speaker.delay()?;
        line.least_delay =
            line.least_delay.into_iter().chain([delay]).filter(|delay| !delay.is_zero()).min();
        if delay <= line.least_delay.unwrap_or_default() + MAX_BACKLOG {
            line.speaker.play(&sound.into_stereo().samples)?;
        }
        self.line = Some(line);
        Ok(())
    }
}

impl Handles<Sound> for SoundPlayer {
    fn handle(&mut self, sound: Sound, ctx: &mut Context<Self>) {
        if self.failed_at.is_some_and(|failed| ctx.now() < failed + RETRY_PERIOD) {
            return;
        }
        match self.play(sound) {
            Ok(()) => self.failed_at = None,
            Err(error) if self.failed_at.replace(ctx.now()).is_none() => {
                self.notify.tell(MediaEvent::Notice(format!("going on without sound: {error}")));
            }
            Err(_) => {}
        }
    }
}

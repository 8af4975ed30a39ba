//! Plays decoded sound.

use std::sync::Arc;
use std::time::{Duration, Instant};

use wfd_hw::{AudioOutput, Sound, Speaker};
use wfd_looper::{Context, Handler, Handles, Recipient, Shared};

use crate::event::MediaEvent;
use crate::regulator::{Plan, Regulator};
use crate::stretcher::Stretcher;

const RETRY_PERIOD: Duration = Duration::from_secs(5);
/// With this little left to play and nothing new, the sound is faded out.
const LAST_MOMENT: Duration = Duration::from_millis(2);

/// Sound is missing before the next that comes.
pub(crate) struct Gap;

struct RunningDry;

struct Line {
    speaker: Box<dyn Speaker>,
    rate: u32,
    regulator: Regulator,
    stretcher: Stretcher,
    dry_since: Option<Instant>,
}

#[derive(Clone, Copy)]
pub(crate) struct SoundDelay {
    /// From the player to the ear.
    pub total: Duration,
    pub of_device: Duration,
}

pub(crate) struct SoundPlayer {
    output: Arc<dyn AudioOutput>,
    line: Option<Line>,
    failed_at: Option<Instant>,
    delay: Shared<Option<SoundDelay>>,
    notify: Recipient<MediaEvent>,
}

impl Handler for SoundPlayer {}

impl SoundPlayer {
    pub fn new(
        output: Arc<dyn AudioOutput>,
        delay: Shared<Option<SoundDelay>>,
        notify: Recipient<MediaEvent>,
    ) -> Self {
        Self { output, line: None, failed_at: None, delay, notify }
    }

    fn play(&mut self, sound: Sound, ctx: &mut Context<Self>) -> wfd_hw::Result<()> {
        let (rate, length) = (sound.shape.rate, sound.duration());
        let mut line = match self.line.take().filter(|line| line.rate == rate) {
            Some(line) => line,
            None => Line {
                speaker: self.output.open(rate)?,
                rate,
                regulator: Regulator::default(),
                stretcher: Stretcher::default(),
                dry_since: None,
            },
        };
        line.dry_since
            .take()
            .into_iter()
            .for_each(|since| line.regulator.ran_dry(ctx.now() - since));
        let delay = line.speaker.delay()?;
        let of_device = line.speaker.device_delay();
        let queued = delay.saturating_sub(of_device);
        match line.regulator.plan(queued, length) {
            Plan::Drop => line.speaker.play(&line.stretcher.fade_out())?,
            Plan::Play { silence, stretch } => {
                let mut samples = vec![0; 2 * (silence.as_secs_f64() * f64::from(rate)) as usize];
                samples.extend(line.stretcher.push(&sound.into_stereo().samples, stretch));
                line.speaker.play(&samples)?;
                self.delay
                    .with(|own| *own = Some(SoundDelay { total: delay + silence, of_device }));
                ctx.set_alarm(
                    Some(ctx.now() + (queued + silence + length).saturating_sub(LAST_MOMENT)),
                    RunningDry,
                );
            }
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
        match self.play(sound, ctx) {
            Ok(()) => self.failed_at = None,
            Err(error) if self.failed_at.replace(ctx.now()).is_none() => {
                self.notify.tell(MediaEvent::Notice(format!("going on without sound: {error}")));
            }
            Err(_) => {}
        }
    }
}

impl Handles<Gap> for SoundPlayer {
    fn handle(&mut self, _: Gap, _: &mut Context<Self>) {
        if let Some(line) = &mut self.line {
            // A fault shows again with the next sound.
            let _ = line.speaker.play(&line.stretcher.fade_out());
        }
    }
}

impl Handles<RunningDry> for SoundPlayer {
    fn handle(&mut self, _: RunningDry, ctx: &mut Context<Self>) {
        self.handle(Gap, ctx);
        self.line.iter_mut().for_each(|line| line.dry_since = Some(ctx.now()));
    }
}

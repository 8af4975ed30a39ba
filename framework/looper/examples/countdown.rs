//! The looper alone: a handler that counts down by delayed messages, and answers when it is done.

use std::time::Duration;

use wfd_looper::{Context, Handler, Handles, Looper, Reply};

struct Countdown;

/// The reply travels with the count until it can be given.
struct Count(u32, Reply<&'static str>);

impl Handler for Countdown {}

impl Handles<Count> for Countdown {
    fn handle(&mut self, Count(left, reply): Count, ctx: &mut Context<Self>) {
        if left == 0 {
            return reply.send("lift-off");
        }
        println!("{left}");
        ctx.set_alarm(Some(ctx.now() + Duration::from_millis(100)), Count(left - 1, reply));
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let countdown = Looper::start("example")?.register("Countdown", |_| Countdown);
    println!("{}", countdown.ask(|reply| Count(3, reply), Duration::from_secs(30))?);
    Ok(())
}

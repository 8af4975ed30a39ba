//! Opening the links that `--link` asks for, with as little privilege as will do.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use wfd_link::{Access, Event, Link, LinkKind, Options};
use wfd_protocol::{Failure, FailureKind, Step};

use crate::terminal::is_foreground;
use crate::{Check, User, doctor, program, say};

/// The value of `--link`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum LinkChoice {
    /// Whichever of the two work
    Auto,
    /// Wi-Fi Direct
    Direct,
    /// The local network, which is not encrypted
    Lan,
}

/// The options for finding and reaching a peer.
#[derive(Debug, Clone, clap::Args)]
pub struct LinkOptions {
    /// How to reach the peer
    #[arg(long, global = true, default_value = "auto", ignore_case = true)]
    pub link: LinkChoice,
    /// The name that the peer shows [default: this machine's]
    #[arg(long, global = true)]
    pub name: Option<String>,
    /// wpa_supplicant's control directory
    #[arg(long, global = true, value_name = "DIRECTORY")]
    wpa_ctrl: Option<PathBuf>,
    /// The radio's network interface
    #[arg(long, global = true, value_name = "NAME")]
    interface: Option<String>,
    /// The wish to own the group, from 0 to 15 [default: 0 for a source, 14 for a sink]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u8).range(..=15))]
    intent: Option<u8>,
    /// When started as root, become this user for all but Wi-Fi Direct
    #[arg(long, global = true)]
    pub user: Option<User>,
}

pub(crate) fn host_name() -> String {
    std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default().trim().to_owned()
}

/// How to run this program as root: as it is, through sudo, or through the desktop's dialog.
fn helper_command() -> Result<Command, Failure> {
    let program = std::env::current_exe().map_err(|error| Failure::internal(Step::Start, error))?;
    let sudo = |arguments: &[&str]| {
        Command::new("sudo")
            .args(arguments)
            .stderr(Stdio::null())
            .status()
            .is_ok_and(|status| status.success())
    };
    let has_desktop =
        ["DISPLAY", "WAYLAND_DISPLAY"].iter().any(|name| std::env::var_os(name).is_some());
    let wrapper: &[&str] = match () {
        () if nix::unistd::geteuid().is_root() => &["env"],
        () if sudo(&["-n", "true"]) => &["sudo", "-n"],
        () if is_foreground()
            && sudo(&[
                "-v",
                "-p",
                "Wi-Fi Direct needs root for a small helper. Password for %u: ",
            ]) =>
        {
            &["sudo", "-n"]
        }
        () if has_desktop => &["pkexec", "--disable-internal-agent"],
        () => {
            let cause = "no permission: Wi-Fi Direct needs root here, to use wpa_supplicant and to set an address";
            return Err(Failure::new(
                FailureKind::Device,
                Step::Start,
                cause,
                "start this with sudo and --user, or use --link lan",
            ));
        }
    };
    let mut command = Command::new(wrapper[0]);
    command.args(&wrapper[1..]).arg(program).arg("link-helper");
    command.args(tracing::enabled!(tracing::Level::DEBUG).then_some("--verbose"));
    Ok(command)
}

impl LinkOptions {
    /// The name that the peer shows.
    pub fn name(&self) -> String {
        self.name.clone().unwrap_or_else(host_name)
    }

    /// Applies `--user`.
    pub fn drop_root(&self) -> Result<(), Failure> {
        self.user.iter().try_for_each(User::assume)
    }

    fn apply_to(&self, options: Options) -> Options {
        options
            .control_directory(self.wpa_ctrl.clone())
            .interface(self.interface.clone())
            .intent(self.intent)
    }

    /// The checks of `doctor` that both commands have.
    pub fn checks(&self, options: Options, is_sink: bool) -> Vec<Check> {
        let direct = (self.link != LinkChoice::Lan)
            .then(|| wfd_link::diagnose(&self.apply_to(options), program()));
        let direct = direct
            .into_iter()
            .flatten()
            .map(|(name, outcome, command)| Check::of(name, outcome, &command));
        [doctor::settings()].into_iter().chain(direct).chain([doctor::firewall(is_sink)]).collect()
    }

    /// Opens the links, and then applies `--user`. With `auto`, one that cannot work costs a line.
    pub fn open(
        &self,
        options: Options,
        on_event: impl Fn(LinkKind, Event) + Clone + Send + Sync + 'static,
    ) -> Result<Vec<Link>, Failure> {
        let options = self.apply_to(options);
        let on_lan = on_event.clone();
        let lan = (self.link != LinkChoice::Direct)
            .then(|| Link::lan(&options, move |event| on_lan(LinkKind::Lan, event)));
        let options = options.announce_lan(matches!(lan, Some(Ok(_))));
        let on_direct = move |event| on_event(LinkKind::Direct, event);
        // Root has a helper too, which cleans up if this process is killed.
        let direct = (self.link != LinkChoice::Lan).then(|| match Access::to(&options)? {
            Access::Granted if !nix::unistd::geteuid().is_root() => {
                Link::direct(&options, on_direct)
            }
            _ => Link::direct_through(helper_command()?, &options, on_direct),
        });
        self.drop_root()?;

        let mut links = Vec::new();
        let mut outcomes = [("the local network", lan), ("Wi-Fi Direct", direct)]
            .into_iter()
            .filter_map(|(name, link)| Some((name, link?)))
            .peekable();
        while let Some((name, outcome)) = outcomes.next() {
            match outcome {
                Ok(link) => links.push(link),
                Err(failure) if links.is_empty() && outcomes.peek().is_none() => {
                    return Err(failure);
                }
                Err(failure) => say(format!(
                    "{name} is switched off: {}; {}",
                    failure.cause(),
                    failure.remedy()
                )),
            }
        }
        Ok(links)
    }
}

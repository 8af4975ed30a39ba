//! The settings file, which holds a default for any option.

use std::path::{Path, PathBuf};

use clap::builder::BoolishValueParser;
use clap::{Arg, ArgAction, ArgMatches, Command, Parser};
use toml_edit::{Item, Value};
use wfd_protocol::text::{printable, quoted};

use crate::board::board;
use crate::files::{config_folder, line_at, read_toml};

const NOT_IN_FILES: [&str; 4] = ["config", "no-config", "pid", "undo"];
/// These have no use for a file, and have to work when it is broken.
const WITHOUT_FILES: [&str; 7] =
    ["status", "pause", "resume", "stop", "set-up-direct", "link-helper", "write-docs"];
/// These would put an empty report in the place of a session's.
const WITHOUT_REPORT: [&str; 4] = ["doctor", "displays", "inspect", "scan"];
/// The arguments whose values a report must not show.
const PERSONAL: [&str; 10] =
    ["stats", "server_header", "name", "pin", "target", "address", "user", "old", "new", "record"];

/// An option's long name, and its values.
type Setting = (String, Vec<String>);

fn change_options(command: Command, change: &impl Fn(Arg) -> Arg) -> Command {
    command.mut_args(change).mut_subcommands(|inner| change_options(inner, change))
}

fn options_of(command: &Command) -> Vec<&Arg> {
    let own = command
        .get_arguments()
        .filter(|option| option.get_long().is_some_and(|name| !NOT_IN_FILES.contains(&name)));
    own.chain(command.get_subcommands().flat_map(options_of)).collect()
}

/// Lets `--flag=false` take back what a file has switched on.
fn loosen(option: Arg) -> Arg {
    if !matches!(option.get_action(), ArgAction::SetTrue) {
        return option;
    }
    let switch =
        option.action(ArgAction::Set).value_parser(BoolishValueParser::new()).required(false);
    switch.num_args(0..=1).require_equals(true).default_missing_value("true").default_value("false")
}

/// The least important first.
fn usual_files(name: &str) -> Vec<PathBuf> {
    let system = std::env::var_os("XDG_CONFIG_DIRS")
        .filter(|list| !list.is_empty())
        .unwrap_or("/etc/xdg".into());
    let system = std::env::split_paths(&system)
        .filter(|folder| folder.is_absolute())
        .map(|folder| folder.join("wfd"));
    let mut files: Vec<_> =
        config_folder().into_iter().chain(system).map(|folder| folder.join(name)).collect();
    files.reverse();
    files
}

fn as_text(value: &Value) -> Option<String> {
    Some(match value {
        Value::String(text) => {
            match (text.value().trim().strip_prefix("~/"), std::env::var("HOME")) {
                (Some(rest), Ok(home)) => format!("{home}/{rest}"),
                _ => text.value().trim().to_owned(),
            }
        }
        Value::Integer(number) => number.value().to_string(),
        Value::Float(number) => number.value().to_string(),
        Value::Boolean(is_on) => is_on.value().to_string(),
        _ => return None,
    })
}

fn read_setting(key: &str, item: &Item, options: &[&Arg]) -> Result<Setting, String> {
    let name = key.trim().trim_start_matches('-').to_lowercase().replace(['_', ' '], "-");
    if item.is_table_like() || item.is_array_of_tables() {
        return Err(format!(
            "{} is a table, and the file has none; put each key on a line of its own",
            quoted(key)
        ));
    }
    let Some(option) = options.iter().find(|option| option.get_long() == Some(&name)) else {
        let scored = options
            .iter()
            .filter_map(|option| option.get_long())
            .map(|own| (strsim::jaro(own, &name), own));
        let nearest = scored.filter(|(score, _)| *score > 0.8).max_by(|a, b| a.0.total_cmp(&b.0));
        let hint = nearest.map_or("the keys are the long options of --help".into(), |(_, own)| {
            format!("is it {own}?")
        });
        return Err(format!("unknown key {}; {hint}", quoted(key)));
    };
    let values: Option<Vec<String>> = match item.as_value() {
        Some(Value::Array(list))
            if list.len() == 1 || matches!(option.get_action(), ArgAction::Append) =>
        {
            list.iter().map(as_text).collect()
        }
        value => value.and_then(as_text).map(|text| vec![text]),
    };
    let mut values = values.ok_or(format!("{name} takes one text, number, true or false"))?;
    values.retain(|value| !value.is_empty());
    for value in &values {
        let alone = Command::new("").no_binary_name(true).arg((*option).clone());
        alone.try_get_matches_from([format!("--{name}={value}")]).map_err(|error| {
            let text = error.to_string();
            let words: Vec<_> =
                text.split("\n\n").next().unwrap_or_default().split_whitespace().skip(1).collect();
            printable(&words.join(" "))
        })?;
    }
    Ok((name, values))
}

/// `None` if there is no such file.
fn read_settings(path: &Path, command: &Command) -> Result<Option<Vec<Setting>>, String> {
    let Some(document) = read_toml(path)? else { return Ok(None) };
    let (options, mut settings) = (options_of(command), Vec::<Setting>::new());
    for (key, item) in document.iter() {
        let offset = document.key(key).and_then(|key| key.span()).map_or(0, |span| span.start);
        let setting = read_setting(key, item, &options).and_then(|setting| {
            match settings.iter().any(|earlier| earlier.0 == setting.0) {
                true => Err(format!("{} is set twice; remove one", setting.0)),
                false => Ok(setting),
            }
        });
        settings.push(
            setting.map_err(|why| format!("line {}: {why}", line_at(document.raw(), offset)))?,
        );
    }
    Ok(Some(settings))
}

fn with_files(mut command: Command, flags: &ArgMatches, name: &str) -> Result<Command, String> {
    let named = flags.get_one::<PathBuf>("config");
    let files = named.map_or_else(|| usual_files(name), |path| vec![path.clone()]);
    let subcommand = flags.subcommand_name().unwrap_or_default();
    for path in files
        .iter()
        .filter(|_| !flags.get_flag("no_config") && !WITHOUT_FILES.contains(&subcommand))
    {
        let found = read_settings(path, &command).and_then(|found| {
            if found.is_none() && named.is_some() {
                Err("there is no such file".into())
            } else {
                Ok(found)
            }
        });
        for (name, values) in found
            .map_err(|why| format!("cannot use {}: {why}", path.display()))?
            .into_iter()
            .flatten()
            .filter(|(name, values)| {
                !(values.is_empty() || name == "report" && WITHOUT_REPORT.contains(&subcommand))
            })
        {
            command = change_options(command, &|option| {
                if option.get_long() == Some(&name) {
                    option.default_values(&values)
                } else {
                    option
                }
            });
            board().settings.insert(name, values.join(","));
        }
    }
    Ok(command)
}

fn note_personal(matches: &ArgMatches) {
    let values = |id| {
        matches
            .try_get_raw(id)
            .ok()
            .flatten()
            .into_iter()
            .flatten()
            .map(|value| value.to_string_lossy().into_owned())
    };
    let files = values("video").filter(|value| value.contains(['/', '.']));
    PERSONAL.into_iter().flat_map(values).chain(files).for_each(|value| board().note_name(&value));
    matches.subcommand().into_iter().for_each(|(_, inner)| note_personal(inner));
}

pub(crate) fn parse<Options: Parser>(file_name: &str) -> Options {
    let command = change_options(Options::command(), &loosen);
    // Help and errors are worded without the loosening.
    let flags =
        command.clone().try_get_matches().unwrap_or_else(|_| Options::command().get_matches());
    let command = with_files(command, &flags, file_name).unwrap_or_else(|why| {
        crate::say(why);
        std::process::exit(2)
    });
    let matches = command.get_matches();
    note_personal(&matches);
    Options::from_arg_matches(&matches).unwrap_or_else(|error| error.exit())
}

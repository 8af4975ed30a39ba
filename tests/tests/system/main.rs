//! The two commands and the two libraries, over real sockets, judged by outside programs.

#[macro_use]
mod support;

mod control;
mod desktop;
mod examples;
mod failures;
mod file;
mod hardware;
mod input;
mod inspect;
mod lan;
mod limits;
mod media;
mod media_quirks;
mod tools;

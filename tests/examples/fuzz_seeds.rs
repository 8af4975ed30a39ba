//! Writes each fuzz target's samples to a folder of its name in the given folder.

use std::path::PathBuf;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let corpus = PathBuf::from(env::args_os().nth(1).ok_or(io::Error::other("name a folder"))?);
    for (name, _, samples) in wfd_tests::samples::targets() {
        fs::create_dir_all(corpus.join(name))?;
        for (index, sample) in samples.iter().enumerate() {
            fs::write(corpus.join(name).join(format!("seed-{index}")), sample)?;
        }
    }
    Ok(())
}

//! What the tests and the fuzz targets share: a session in memory, and properties that hold for
//! any input.

mod pair;
pub mod properties;
pub mod samples;

pub use pair::{Pair, Side, Wire};

//! Heavy flows in fixed memory, with guaranteed bounds.
pub mod sketch;
pub mod flow;
pub mod decode;
pub mod capture;
pub mod summary;

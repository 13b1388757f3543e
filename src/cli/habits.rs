//! Other tools' flags.

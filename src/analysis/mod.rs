//! Questions that are asked after counting.

mod patterns;

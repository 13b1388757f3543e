//! What is known of a key from outside it: direction, process, name and network.

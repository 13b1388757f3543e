//! Any text as a condition: it gets an error that is safe to print, or prints as an equal condition.
#![no_main]

use flowmon::flow::{Condition, FlowKey};

libfuzzer_sys::fuzz_target!(|text: &str| {
    match text.parse::<Condition>() {
        Ok(condition) => {
            let printed: Condition = condition.to_string().parse().expect("a condition parses back");
            assert_eq!(printed, condition);
            assert_eq!(printed.matches(&FlowKey::default()), condition.matches(&FlowKey::default()));
        }
        Err(error) => assert!(!error.to_string().contains(|c: char| c.is_control() && c != '\n')),
    }
});

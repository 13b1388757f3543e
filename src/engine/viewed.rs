//! A summary that is counted into while views of it are read.

use std::ops::Deref;
use std::sync::Arc;

use crate::summary::Summary;

/// Sharing it costs nothing. The next write then copies it, so no view ever changes.
pub(super) struct Viewed {
    current: Arc<Summary>,
    /// What the last copy was made from. Once its views are gone, it is the room for the next.
    former: Option<Arc<Summary>>,
}

impl Viewed {
    pub fn new(summary: Summary) -> Self {
        Self { current: Arc::new(summary), former: None }
    }

    pub fn share(&self) -> Arc<Summary> {
        Arc::clone(&self.current)
    }

    /// A copy, in the memory of the former summary if no view holds that.
    pub fn copy(&mut self) -> Summary {
        match self.former.take().and_then(Arc::into_inner) {
            Some(spare) => self.current.clone_over(spare),
            None => Summary::clone(&self.current),
        }
    }

    pub fn to_mut(&mut self) -> &mut Summary {
        if Arc::get_mut(&mut self.current).is_none() {
            let copy = self.copy();
            self.former = Some(std::mem::replace(&mut self.current, Arc::new(copy)));
        }
        Arc::make_mut(&mut self.current)
    }
}

impl Deref for Viewed {
    type Target = Summary;

    fn deref(&self) -> &Summary {
        &self.current
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::flow::FlowKey;
    use crate::summary::Settings;

    #[test]
    fn no_view_changes_however_long_it_is_kept() {
        let mut viewed = Viewed::new(Summary::new(Settings::new(8 << 10).unwrap()));
        let mut kept = Vec::new();
        for packets in 0..20 {
            let view = viewed.share();
            viewed.to_mut().add(FlowKey::default(), 60);
            if packets % 3 == 0 {
                kept.push((view, packets));
            }
        }
        kept.push((viewed.share(), 20));
        for (view, packets) in kept {
            assert_eq!(view.answers().flow(FlowKey::default()).packets.min, packets);
        }
    }
}

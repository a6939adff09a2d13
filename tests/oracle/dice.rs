//! Seeded choices that can be shrunk.
//!
//! Every choice has an id that depends only on the seed and on its place in a tree of forks. A muted
//! choice gives 0, which each generator reads as its simplest option, and a muted fork mutes all
//! under it. So shrinking is muting, and it leaves the rest of a case as it was.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::rc::Rc;

pub type Muted = HashSet<u64>;

pub struct Dice {
    id: u64,
    steps: Cell<u64>,
    silent: bool,
    log: Rc<Log>,
}

struct Log {
    muted: Muted,
    used: RefCell<Vec<u64>>,
}

/// SplitMix64, written out so that a seed means the same whatever a dependency does.
fn mix(x: u64) -> u64 {
    let x = x.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

impl Dice {
    pub fn new(seed: &[u64], muted: &Muted) -> Dice {
        let log = Rc::new(Log { muted: muted.clone(), used: RefCell::default() });
        let id = seed.iter().fold(0, |id, part| mix(id ^ mix(*part)));
        Dice { id, steps: Cell::new(0), silent: false, log }
    }

    /// The choices and forks that could still be muted, each before those under it.
    pub fn used(&self) -> Vec<u64> {
        self.log.used.borrow().clone()
    }

    fn step(&self) -> (u64, bool) {
        let id = mix(self.id ^ mix(self.steps.replace(self.steps.get() + 1)));
        let silent = self.silent || self.log.muted.contains(&id);
        if !silent {
            self.log.used.borrow_mut().push(id);
        }
        (id, silent)
    }

    pub fn fork(&self) -> Dice {
        let (id, silent) = self.step();
        Dice { id, steps: Cell::new(0), silent, log: self.log.clone() }
    }

    pub fn below(&self, limit: usize) -> usize {
        match self.step() {
            (_, true) => 0,
            (id, false) => (id % limit as u64) as usize,
        }
    }

    pub fn chance(&self, percent: usize) -> bool {
        self.below(100) >= 100 - percent
    }

    pub fn pick<'a, T>(&self, items: &'a [T]) -> &'a T {
        &items[self.below(items.len())]
    }

    pub fn among<T>(&self, items: impl IntoIterator<Item = T>) -> Option<T> {
        let mut items: Vec<T> = items.into_iter().collect();
        let at = self.below(items.len().max(1));
        (!items.is_empty()).then(|| items.swap_remove(at))
    }

    /// An index into `weights`.
    pub fn weighted(&self, weights: &[usize]) -> usize {
        let mut left = self.below(weights.iter().sum());
        let within = |weight: &usize| left.checked_sub(*weight).map(|rest| left = rest).is_none();
        weights.iter().position(within).unwrap()
    }

    pub fn maybe<T>(&self, percent: usize, make: impl FnOnce(&Dice) -> T) -> Option<T> {
        let dice = self.fork();
        dice.chance(percent).then(|| make(&dice))
    }

    pub fn subset<T>(&self, percent: usize, items: impl IntoIterator<Item = T>) -> Vec<T> {
        let dice = self.fork();
        items.into_iter().filter(|_| dice.chance(percent)).collect()
    }

    pub fn shuffle<T>(&self, items: &mut [T]) {
        let dice = self.fork();
        for at in 0..items.len() {
            items.swap(at, at + dice.below(items.len() - at));
        }
    }
}

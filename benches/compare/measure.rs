//! Times single operations of several variants, interleaved at random.
//!
//! In each round every variant does the same work once, in a new order, and all must give the same
//! answer. Timing the variants in blocks instead shows differences between identical queries.

use std::fmt;
use std::time::{Duration, Instant};

use futures_util::future::LocalBoxFuture;

/// Does the work of one round, and gives a digest of its answer.
pub type Variant<'a> = Box<dyn Fn(u64) -> LocalBoxFuture<'a, i64> + 'a>;

pub fn variant<'a, F: Future<Output = i64> + 'a>(work: impl Fn(u64) -> F + 'a) -> Variant<'a> {
    Box::new(move |round| Box::pin(work(round)))
}

/// A well-mixed number for each input, the same in every run.
pub fn mix(seed: u64) -> u64 {
    let mixed = (seed ^ (seed >> 31) ^ 0x5bd1_e995).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ (mixed >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 16
}

/// For each variant, its time in each round, in seconds.
pub struct Timings(Vec<Vec<f64>>);

/// Runs rounds for `budget`, and at least twelve, after half as long again to warm up.
pub async fn interleave(variants: &[&Variant<'_>], budget: Duration) -> Timings {
    let mut times = vec![Vec::new(); variants.len()];
    let mut round = 0;
    for (budget, rounds, kept) in [(budget / 2, 3, false), (budget, 12, true)] {
        let (started, first) = (Instant::now(), round);
        while started.elapsed() < budget || round < first + rounds {
            round += 1;
            let mut order: Vec<_> = (0..variants.len()).collect();
            order.sort_by_key(|at| mix(round * 64 + *at as u64));
            let mut answers = Vec::new();
            for at in order {
                let started = Instant::now();
                answers.push(variants[at](round).await);
                times[at].extend(kept.then(|| started.elapsed().as_secs_f64()));
            }
            assert!(
                answers.iter().all(|answer| *answer == answers[0]),
                "the variants disagree: {answers:?}"
            );
        }
    }
    Timings(times)
}

/// Times the guard, its peer, and the peer again as a control. The guard also runs twice: a statement
/// that runs twice as often as another finds more of itself in the processor's caches.
pub async fn compare<'a>(guarded: &Variant<'a>, peer: &Variant<'a>, budget: Duration) -> Timings {
    interleave(&[guarded, peer, peer, guarded], budget).await
}

/// The position of the quickest variant. One that is far behind after a round is not run again.
pub async fn quickest(variants: &[Variant<'_>]) -> usize {
    let mut firsts = Vec::new();
    for variant in variants {
        let mut best = f64::MAX;
        for round in 0..3 {
            let started = Instant::now();
            variant(round).await;
            best = best.min(started.elapsed().as_secs_f64());
            if best > 0.5 {
                break;
            }
        }
        firsts.push(best);
    }
    let best = firsts.iter().copied().fold(f64::MAX, f64::min);
    let close: Vec<_> = (0..variants.len()).filter(|at| firsts[*at] < 8.0 * best).collect();
    if let [only] = close[..] {
        return only;
    }
    let timings = interleave(
        &close.iter().map(|at| &variants[*at]).collect::<Vec<_>>(),
        Duration::from_millis(300),
    )
    .await;
    close
        [(0..close.len()).min_by(|a, b| timings.mean(*a).0.total_cmp(&timings.mean(*b).0)).unwrap()]
}

impl Timings {
    /// The mean time, leaving out the quickest and the slowest tenth.
    pub fn mean(&self, variant: usize) -> Seconds {
        Seconds(trimmed_mean(self.0[variant].clone()))
    }

    /// How many times as long one variant took as another: the geometric mean over the rounds,
    /// trimmed likewise.
    pub fn ratio(&self, variant: usize, to: usize) -> f64 {
        trimmed_mean(self.0[variant].iter().zip(&self.0[to]).map(|(a, b)| (a / b).ln()).collect())
            .exp()
    }

    /// For timings of the guard, its peer, and the peer again as a control.
    pub fn detail(&self) -> String {
        format!("{} against {}; A/A {:.2}", self.mean(0), self.mean(1), self.ratio(2, 1))
    }
}

fn trimmed_mean(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    let kept = &values[values.len() / 10..values.len() - values.len() / 10];
    kept.iter().sum::<f64>() / kept.len() as f64
}

pub struct Seconds(pub f64);

impl fmt::Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            time if time < 1e-5 => write!(f, "{:.2} µs", time * 1e6),
            time if time < 1e-3 => write!(f, "{:.0} µs", time * 1e6),
            time => write!(f, "{:.1} ms", time * 1e3),
        }
    }
}

/// The process's resident memory, in MB. Linux only.
pub fn resident_mb() -> f64 {
    let status =
        std::fs::read_to_string("/proc/self/status").expect("measuring memory needs Linux");
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0
}

//! The table of results, printed as Markdown as it is measured.

use std::fmt::Display;

#[derive(Clone, Copy)]
pub enum Target {
    AtMost(f64),
    AtLeast(f64),
    /// Shown for what it tells.
    None,
}

pub struct Report {
    met: usize,
    targets: usize,
}

impl Report {
    pub fn new() -> Self {
        println!(
            "| Database | Work | Result | Target | Met | Detail |\n| --- | --- | --- | --- | --- | --- |"
        );
        Report { met: 0, targets: 0 }
    }

    pub fn row(
        &mut self,
        database: &str,
        work: impl Display,
        (value, unit): (f64, &str),
        target: Target,
        detail: impl Display,
    ) {
        let (goal, met) = match target {
            Target::AtMost(limit) => (format!("≤ {limit}{unit}"), Some(value <= limit)),
            Target::AtLeast(limit) => (format!("≥ {limit}{unit}"), Some(value >= limit)),
            Target::None => (String::new(), None),
        };
        self.targets += usize::from(met.is_some());
        self.met += usize::from(met == Some(true));
        let met = met.map_or("", |met| if met { "yes" } else { "**no**" });
        let digits = if unit == "x" { 2 } else { 0 };
        println!("| {database} | {work} | {value:.digits$}{unit} | {goal} | {met} | {detail} |");
    }

    /// A database that was not measured has not met its targets.
    pub fn not_run(&mut self, database: &str, variable: &str) {
        self.targets += 1;
        println!("| {database} | everything | | | **no** | `{variable}` is not set |");
    }

    /// Prints the last line, and says whether every target was met.
    pub fn finish(self) -> bool {
        println!("\n{} of {} targets met", self.met, self.targets);
        self.targets > 0 && self.met == self.targets
    }
}

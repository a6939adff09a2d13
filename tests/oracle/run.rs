//! A seeded run, and the shrinking of what it finds.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, resume_unwind};
use std::time::Instant;

use futures_util::FutureExt;

use crate::check::{Checker, Difference};
use crate::dice::{Dice, Muted};
use crate::model::access::Access;
use crate::model::twin;
use crate::stage::{Stage, Venue, script};
use crate::statement::{Action, Insert, Kind, Statement, Write};
use crate::tally::{Count, Tally};
use crate::world::{CALLERS, World, join};
use crate::{lived, probe};

/// How many statements each caller of a world sends.
const BATCH: usize = 50;

struct Settings {
    seed: u64,
    statements: u64,
    /// No world is begun after this long.
    seconds: u64,
    first_world: u64,
    /// From one world to the next. Every second one is [lived in](crate::lived).
    step: u64,
    /// How many sorts of difference to find before stopping.
    reports: u64,
    /// How many smaller worlds to try for each.
    shrinks: u64,
}

/// The place of a statement in a run.
#[derive(Clone, Copy)]
struct Case {
    seed: u64,
    world: u64,
    caller: usize,
    index: usize,
}

/// Whether a batch may end with a write that stays, after which its stage is of no more use.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Unchanged,
    Commit,
}

impl Settings {
    fn from_env() -> Settings {
        let number = |name: &str, default| match std::env::var(format!("ROWGUARD_ORACLE_{name}")) {
            Ok(text) => text
                .parse()
                .unwrap_or_else(|_| panic!("`ROWGUARD_ORACLE_{name}` is not a number: `{text}`")),
            Err(_) => default,
        };
        Settings {
            seed: number("SEED", 1),
            statements: number("STATEMENTS", 2400),
            seconds: number("SECONDS", u64::MAX),
            first_world: number("WORLD", 0),
            step: number("STEP", 1),
            reports: number("REPORTS", 1),
            shrinks: number("SHRINKS", 150),
        }
    }
}

impl Case {
    fn is_lived_in(self) -> bool {
        self.world % 2 == 1
    }

    fn variables(self) -> String {
        let Case { seed, world, .. } = self;
        format!(
            "to repeat: ROWGUARD_ORACLE_SEED={seed} ROWGUARD_ORACLE_WORLD={world} ROWGUARD_ORACLE_STATEMENTS=1"
        )
    }

    fn world_dice(self, muted: &Muted) -> Dice {
        Dice::new(&[self.seed, self.world], muted)
    }

    fn statement_dice(self, muted: &Muted) -> Dice {
        Dice::new(&[self.seed, self.world, self.caller as u64, self.index as u64], muted)
    }
}

/// Checks some statements of one caller against every oracle.
async fn batch(
    stage: &Stage,
    case: Case,
    statements: &[Statement],
    ending: Ending,
    tally: &mut Tally,
    mut differs: impl FnMut(usize, Difference),
) {
    let access = Access::new(&stage.world, case.caller);
    let mut checker = Checker { stage, access: &access, db: stage.admit(&access).await, tally };
    let mut passed = Vec::new();
    for (index, statement) in statements.iter().enumerate() {
        match checker.check(statement).await {
            Ok(done) => passed.extend(done.map(|done| (index, statement, done))),
            Err(difference) => differs(index, difference),
        }
    }
    if passed.is_empty() {
        return;
    }
    let dice = Dice::new(&[case.seed, case.world, case.caller as u64], &Muted::new());
    let twin = twin::generate(&dice, &access, stage.backend);
    for (index, difference) in checker.check_twin(&twin, &passed).await {
        differs(index, difference);
    }
    let denied = passed.iter().filter(|(.., done)| done.denied_late());
    let last = passed.iter().rfind(|(.., done)| done.wrote() && ending == Ending::Commit);
    for (index, statement, done) in denied.chain(last) {
        if let Err(difference) = checker.check_committed(statement, done).await {
            return differs(*index, difference);
        }
    }
}

/// A difference as it was found, before shrinking.
struct Finding {
    case: Case,
    sort: String,
    report: String,
    /// It is that of a statement in a plain world.
    shrinks: bool,
}

async fn check_world(
    venue: &Venue<'_>,
    case: Case,
    tally: &mut Tally,
    findings: &mut Vec<Finding>,
) {
    let unshrunk = |(sort, report): (String, String)| Finding {
        case,
        sort,
        report: report + &case.variables(),
        shrinks: false,
    };
    if case.is_lived_in() {
        let found = lived::check(venue.real, &case.world_dice(&Muted::new()), tally).await;
        return findings.extend(found.into_iter().map(unshrunk));
    }
    let dice = case.world_dice(&Muted::new());
    let stage = Stage::set(venue, World::generate(&dice, venue.backend())).await;
    findings.extend(probe::check(&stage, &dice.fork(), tally).await.into_iter().map(unshrunk));
    for caller in 0..CALLERS {
        let at = |index| Case { caller, index, ..case };
        let access = Access::new(&stage.world, caller);
        let generate = |index| {
            Statement::generate(&at(index).statement_dice(&Muted::new()), &access, stage.backend)
        };
        let statements: Vec<_> = (0..BATCH).map(generate).collect();
        let ending = if caller == CALLERS - 1 { Ending::Commit } else { Ending::Unchanged };
        let differs = |index, difference: Difference| {
            let report = report(&stage, at(index), &statements[index], &difference);
            findings.push(Finding {
                case: at(index),
                sort: difference.sort,
                report,
                shrinks: true,
            });
        };
        batch(&stage, at(0), &statements, ending, tally, differs).await;
    }
    stage.strike().await;
}

/// Fails on any difference, after printing a small reproduction of each sort.
pub async fn run(name: &str, venue: &Venue<'_>) {
    let (settings, mut tally) = (Settings::from_env(), Tally::default());
    let mut found: BTreeMap<String, Vec<u64>> = BTreeMap::new();
    let mut case = Case { seed: settings.seed, world: settings.first_world, caller: 0, index: 0 };
    let begun = Instant::now();
    while tally.statements() < settings.statements
        && begun.elapsed().as_secs() < settings.seconds
        && (found.len() as u64) < settings.reports
    {
        let (start, mut findings) = (Instant::now(), Vec::new());
        tally.add(Count::Worlds);
        let checked = check_world(venue, case, &mut tally, &mut findings);
        let checked = AssertUnwindSafe(checked).catch_unwind().await;
        let lost = checked.is_err();
        if let Err(panic) = checked {
            if !venue.recover(start).await {
                println!("{name} stopped in world {}\n{}", case.world, case.variables());
                resume_unwind(panic);
            }
            println!("the server crashed in world {}", case.world);
            tally.add(Count::WorldsLost);
        }
        for Finding { case, sort, mut report, shrinks } in findings {
            if !found.contains_key(&sort) && (found.len() as u64) < settings.reports {
                println!("{name}: {sort}, in world {}", case.world);
                if shrinks && !lost {
                    report = shrink(venue, case, &sort, settings.shrinks).await.unwrap_or(report);
                }
                println!("\n=== {name}: {sort}\n{report}\n");
            }
            found.entry(sort).or_default().push(case.world);
        }
        case.world += settings.step;
        let wasted = tally.get(Count::Skipped) + 100 * tally.get(Count::WorldsLost);
        assert!(
            wasted < 1000 + tally.statements(),
            "the database takes too few statements:\n{tally}"
        );
    }
    println!("{name}, seed {}:\n{tally}", settings.seed);
    assert!(found.is_empty(), "{name} differs from an oracle, in these worlds: {found:?}");
    // A few worlds can all be unusual.
    if tally.get(Count::Worlds) >= 16 && settings.step == 1 {
        tally.assert_substance(venue.backend());
    }
}

/// One case, as small as it has become.
struct Shrinker<'a> {
    venue: &'a Venue<'a>,
    case: Case,
    sort: &'a str,
    muted: Muted,
    stage: Option<Stage>,
    report: Option<String>,
}

impl Shrinker<'_> {
    /// Tries the case with these choices muted, and keeps them so if it still differs.
    async fn attempt(&mut self, muted: Muted) {
        let world = World::generate(&self.case.world_dice(&muted), self.venue.backend());
        let committed = self.sort.starts_with("committed");
        if let Some(stage) = self.stage.take_if(|stage| committed || stage.world != world) {
            stage.strike().await;
        }
        if self.stage.is_none() {
            self.stage = Some(Stage::set(self.venue, world).await);
        }
        let stage = self.stage.as_ref().unwrap();
        let access = Access::new(&stage.world, self.case.caller);
        let statement =
            [Statement::generate(&self.case.statement_dice(&muted), &access, stage.backend)];
        let ending = if committed { Ending::Commit } else { Ending::Unchanged };
        let mut differences = Vec::new();
        let differs = |_, difference| differences.push(difference);
        batch(stage, self.case, &statement, ending, &mut Tally::default(), differs).await;
        if let Some(difference) = differences.iter().find(|each| each.sort == self.sort) {
            self.report = Some(report(stage, self.case, &statement[0], difference));
            self.muted = muted;
        }
    }

    /// Mutes each choice in turn that changes what `make` gives, up to `limit` times.
    async fn reduce<T: PartialEq>(
        &mut self,
        dice: fn(Case, &Muted) -> Dice,
        make: impl Fn(&Dice) -> T,
        limit: u64,
    ) {
        let (mut tried, mut attempts) = (Muted::new(), 0);
        while attempts < limit {
            let current = dice(self.case, &self.muted);
            let made = make(&current);
            let Some(choice) = current.used().into_iter().find(|choice| tried.insert(*choice))
            else {
                break;
            };
            let mut muted = self.muted.clone();
            muted.insert(choice);
            if make(&dice(self.case, &muted)) != made {
                self.attempt(muted).await;
                attempts += 1;
            }
        }
    }
}

/// Shrinks the statement, then the world, then the statement again. `None` if the statement does not
/// differ when it runs alone.
async fn shrink(venue: &Venue<'_>, case: Case, sort: &str, worlds: u64) -> Option<String> {
    let mut shrinker =
        Shrinker { venue, case, sort, muted: Muted::new(), stage: None, report: None };
    shrinker.attempt(Muted::new()).await;
    let backend = venue.backend();
    for worlds in [worlds, 0] {
        let world = World::generate(&case.world_dice(&shrinker.muted), backend);
        let access = Access::new(&world, case.caller);
        let text = |dice: &Dice| Statement::generate(dice, &access, backend).text;
        shrinker.reduce(Case::statement_dice, text, 300).await;
        shrinker.reduce(Case::world_dice, |dice| World::generate(dice, backend), worlds).await;
    }
    shrinker.stage.unwrap().strike().await;
    shrinker.report
}

fn report(stage: &Stage, case: Case, statement: &Statement, difference: &Difference) -> String {
    let sql = stage.real.render(&statement.text, statement.numbering);
    let mut caller =
        stage.world.callers[case.caller].id.map_or("anonymous".into(), |id| format!("u{id}"));
    if let Kind::Write(Write { action: Action::Insert(Insert { tag: Some(tag), .. }), .. }) =
        statement.kind
    {
        caller += &format!(", with the tag {tag}");
    }
    let sent = stage.connect(&stage.world.callers[case.caller]).rewrite(&sql).unwrap_or_default();
    let sent = join(
        sent.iter().map(|each| {
            format!(
                "sent: {}\nwith: {:?}\n",
                each.sql,
                each.values.as_ref().map(|values| &values.0[..]).unwrap_or_default()
            )
        }),
        "",
    );
    format!(
        "{}{}caller: {caller}\nstatement: {}\nvalues: {:?}\n{sent}expected: {}\ngot: {}\n{}",
        script(&stage.world),
        stage.world.policy_file(),
        sql.sql,
        sql.values.map(|values| values.0).unwrap_or_default(),
        difference.expected,
        difference.got,
        case.variables(),
    )
}

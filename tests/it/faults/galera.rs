//! Two application processes on different nodes of a Galera cluster, which share no row locks.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use rowguard::admin::{FlagChoices, InviteError, NewInvite, Page};
use rowguard::policy::{DataAccess, Group, Tag, User};
use rowguard::{Error, Guard, Principal};

use super::cluster::Application;
use super::eventually;
use super::server::Server;
use crate::support::*;

/// Makes this test binary an application process. It holds the process's user and the URL.
const ROLE: &str = "ROWGUARD_TEST_GALERA_NODE";
const ROUNDS: usize = 40;
const DONE: &str = "done, and accepted: ";

const POLICY: &str = "
- {data_type: Model, model: project, access: [projects], project_field: id}
- {data_type: User, identifier: one, id: 1, groups: [core_admin]}
- {data_type: User, identifier: two, id: 2, groups: [core_admin]}
- {data_type: User, identifier: both, id: 3}
- {data_type: User, identifier: root, id: 4, level: superuser, tier: system}
- {data_type: Tag, identifier: counter, name: '0'}
";

/// Does a round for each token that it reads, at the same moment as the other process.
async fn application(user: i32, scratch: Scratch) {
    let guard =
        Guard::builder(scratch.pool(2).await).discover().stored_policy().build().await.unwrap();
    let db = guard.connect(Principal::user(user));
    let admin = db.admin();
    for (round, token) in std::io::stdin().lines().enumerate() {
        let accepted = match admin.accept_invite(&token.unwrap()).await {
            Ok(_) => true,
            Err(InviteError::Accepted) => false,
            Err(other) => panic!("{other}"),
        };
        let group = format!("g{user}-{round}");
        admin.create(Group::new(&group)).await.unwrap();
        admin.assign("both", DataAccess::new(group)).await.unwrap();
        loop {
            let old = admin.get::<Tag>("counter").await.unwrap();
            let count: usize = old.record.name.as_ref().unwrap().parse().unwrap();
            match admin.update(old.record.name((count + 1).to_string()), old.revision).await {
                Err(Error::Conflict(_)) => {}
                result => break drop(result.unwrap()),
            }
        }
        println!("{DONE}{accepted}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "starts servers: run scripts/faults"]
async fn two_nodes_lose_no_change_and_accept_an_invite_once() {
    if let Ok(role) = std::env::var(ROLE) {
        let (user, url) = role.split_once(' ').unwrap();
        return application(user.parse().unwrap(), Scratch { url: url.into() }).await;
    }
    let nodes = Server::galera().await;
    let projects = format!(
        "CREATE TABLE project (id INTEGER PRIMARY KEY);\nINSERT INTO project SELECT seq FROM seq_1_to_{ROUNDS}"
    );
    let world =
        World::with(nodes[2].scratch().connect().await, &projects, POLICY, |it| it.stored_policy())
            .await;
    let (root, mut tokens) = (world.user("root"), Vec::new());
    for project in 1..=ROUNDS as i32 {
        let invite =
            NewInvite::new("zoe@example.com", "guest").project(project, FlagChoices::new());
        tokens.push(root.admin().invite(invite).await.unwrap().token);
    }
    let mut applications = Vec::new();
    for (user, node) in (1..=2).zip(&nodes) {
        let db = node.scratch().connect().await;
        eventually("the node has caught up", async || {
            try_rows(&db, "SELECT id FROM rowguard_invite").await.is_ok_and(|it| it.len() == ROUNDS)
        })
        .await;
        let test = "faults::galera::two_nodes_lose_no_change_and_accept_an_invite_once";
        let mut command = Command::new(std::env::current_exe().unwrap());
        command
            .args([test, "--exact", "--ignored", "--nocapture"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut child =
            command.env(ROLE, format!("{user} {}", node.scratch().url)).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        applications.push((Application(child), lines, db));
    }
    for token in &tokens {
        for (application, ..) in &mut applications {
            writeln!(application.0.stdin.as_ref().unwrap(), "{}", token.as_str()).unwrap();
        }
        let answers = applications.iter_mut().map(|(_, lines, _)| {
            let answer = lines.find_map(|line| Some(line.unwrap().split_once(DONE)?.1 == "true"));
            answer.expect("a process failed")
        });
        assert_eq!(answers.filter(|accepted| *accepted).count(), 1);
    }

    write(&world.raw, "SET SESSION wsrep_sync_wait = 1").await.unwrap();
    let admin = root.admin();
    assert_eq!(admin.get::<User>("both").await.unwrap().record.groups.len(), 2 * ROUNDS);
    assert_eq!(
        admin.get::<Tag>("counter").await.unwrap().record.name,
        Some((2 * ROUNDS).to_string())
    );
    for project in 1..=ROUNDS as i32 {
        assert_eq!(admin.members(project, Page::default()).await.unwrap().total, 1);
    }
    let mut lost_races = 0;
    for (_, _, db) in &applications {
        let counts = "SELECT CAST(SUM(variable_value) AS SIGNED) FROM information_schema.global_status \
                      WHERE variable_name IN ('wsrep_local_cert_failures', 'wsrep_local_bf_aborts')";
        lost_races += rows(db, counts).await[0].parse::<u32>().unwrap();
    }
    assert!(lost_races > 0, "the two never met, so nothing was tested");
}

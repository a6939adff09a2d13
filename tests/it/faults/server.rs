//! A server of a test's own, in a temporary directory and on a free port of the loopback address.

use std::fs::{self, File};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command};

use sea_orm::{ConnectOptions, ConnectionTrait, Database};
use tempfile::TempDir;

use super::eventually;
use crate::support::Scratch;

/// PostgreSQL and PgBouncer refuse to run as root.
const NOBODY: u32 = 65534;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Postgres,
    MariaDb,
    PgBouncer,
}

pub struct Server {
    kind: Kind,
    pub port: u16,
    folder: TempDir,
    process: Option<Child>,
    /// More options for MariaDB, each with a space before it.
    settings: String,
}

impl Server {
    pub async fn postgres() -> Server {
        let mut server = Server::new(Kind::Postgres);
        server.run("initdb", "-D data -U root -A trust -E UTF8 --no-locale --no-sync");
        server.start().await;
        server
    }

    pub async fn mariadb() -> Server {
        Server::mariadb_with("").await
    }

    pub async fn mariadb_with(settings: &str) -> Server {
        let mut server = Server::installed_mariadb(settings);
        server.start().await;
        server
    }

    /// A Galera cluster, all of whose traffic stays on loopback.
    pub async fn galera() -> [Server; 3] {
        let ports = [(); 3].map(|()| [(); 3].map(|()| free_port()));
        let peers = ports.map(|[group, ..]| format!("127.0.0.1:{group}")).join(",");
        let mut nodes = ports.map(|_| Server::installed_mariadb(""));
        for (at, (node, [group, transfer, snapshot])) in nodes.iter_mut().zip(ports).enumerate() {
            node.settings = format!(
                " --wsrep-on=ON --wsrep-provider=/usr/lib/galera/libgalera_smm.so --binlog-format=ROW \
                 --innodb-autoinc-lock-mode=2 --wsrep-sst-method=rsync --wsrep-node-name=node{at} \
                 --wsrep-cluster-address=gcomm://{peers} --wsrep-node-address=127.0.0.1:{group} \
                 --wsrep-sst-receive-address=127.0.0.1:{snapshot} \
                 --wsrep-provider-options=gmcast.listen_addr=tcp://127.0.0.1:{group};\
                 ist.recv_addr=127.0.0.1:{transfer};ist.recv_bind=127.0.0.1;gcache.size=16M{}",
                if at == 0 { " --wsrep-new-cluster" } else { "" }
            );
            node.start().await;
            let db = node.scratch().connect().await;
            let is_ready = async || db.execute_unprepared("SELECT 1 FROM mysql.user").await.is_ok();
            eventually("the node has joined", is_ready).await;
        }
        nodes
    }

    fn installed_mariadb(settings: &str) -> Server {
        let mut server = Server::new(Kind::MariaDb);
        server.settings = settings.into();
        let options = server.mariadb_options();
        server.run(
            "mariadb-install-db",
            &format!("{options} --auth-root-authentication-method=normal"),
        );
        server
    }

    /// A hot standby that streams from this server.
    pub async fn standby(&self) -> Server {
        let mut server = Server::new(Kind::Postgres);
        let source = format!("-h 127.0.0.1 -p {} -U root", self.port);
        server.run("pg_basebackup", &format!("{source} -D data -R -c fast --no-sync"));
        server.start().await;
        server
    }

    /// PgBouncer in transaction mode, with so few connections that its clients must share them.
    pub async fn pgbouncer(&self) -> Server {
        let mut server = Server::new(Kind::PgBouncer);
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={} user=root\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {}\nunix_socket_dir =\n\
             auth_type = any\npool_mode = transaction\ndefault_pool_size = 2\n\
             max_prepared_statements = 200\nignore_startup_parameters = extra_float_digits\n",
            self.port, server.port
        );
        fs::write(server.folder.path().join("pgbouncer.ini"), settings).unwrap();
        server.start().await;
        server
    }

    fn new(kind: Kind) -> Server {
        let folder = tempfile::tempdir().unwrap();
        if folder.path().metadata().unwrap().uid() == 0 {
            chown(folder.path(), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        Server { kind, port: free_port(), folder, process: None, settings: String::new() }
    }

    pub fn scratch(&self) -> Scratch {
        self.through(self.port)
    }

    /// The same database, by way of another port.
    pub fn through(&self, port: u16) -> Scratch {
        let url = match self.kind {
            Kind::MariaDb => format!("mysql://root@127.0.0.1:{port}/test?ssl-mode=disabled"),
            _ => format!("postgres://root@127.0.0.1:{port}/postgres?sslmode=disable"),
        };
        Scratch { url }
    }

    pub async fn start(&mut self) {
        let port = self.port;
        let (program, arguments) = match self.kind {
            Kind::Postgres => (
                "postgres",
                format!("-D data -h 127.0.0.1 -p {port} -c unix_socket_directories= -c fsync=off"),
            ),
            Kind::MariaDb => (
                "mariadbd",
                format!(
                    "{} --bind-address=127.0.0.1 --port={port} --socket=socket --pid-file=pid",
                    self.mariadb_options()
                ),
            ),
            Kind::PgBouncer => ("pgbouncer", "pgbouncer.ini".into()),
        };
        self.process = Some(self.command(program, &arguments).spawn().expect(program));
        eventually("the server answers", async || {
            let ended = self.process.as_mut().unwrap().try_wait().unwrap();
            assert!(ended.is_none(), "{program} ended: {}", self.log());
            TcpStream::connect(("127.0.0.1", port)).is_ok() && self.answers().await
        })
        .await;
    }

    async fn answers(&self) -> bool {
        let mut options = ConnectOptions::new(self.scratch().url);
        options.sqlx_logging(false);
        let Ok(db) = Database::connect(options).await else { return false };
        db.execute_unprepared("SELECT 1").await.is_ok()
    }

    /// Sends `SIGKILL` to the server and to every process that it has started.
    pub fn kill(&mut self) {
        let mut process = self.process.take().unwrap();
        let id = process.id();
        // Stopped first, so that it can neither start another nor tidy up after one.
        signal("STOP", &id.to_string());
        let children = fs::read_dir("/proc").unwrap().filter_map(|entry| {
            let status = fs::read_to_string(entry.as_ref().ok()?.path().join("status")).ok()?;
            status
                .contains(&format!("\nPPid:\t{id}\n"))
                .then(|| entry.ok()?.file_name().into_string().ok())?
        });
        let children: Vec<_> = children.collect();
        signal("KILL", &format!("{} {id}", children.join(" ")));
        process.wait().unwrap();
        // PostgreSQL does not start while one of them holds its shared memory.
        for child in children {
            while fs::read(format!("/proc/{child}/maps")).is_ok_and(|maps| !maps.is_empty()) {
                std::thread::sleep(std::time::Duration::from_millis(10));
            }
        }
    }

    fn mariadb_options(&self) -> String {
        // Servers that share a directory for temporary tables delete each other's.
        let folder = self.folder.path().display();
        format!(
            "--no-defaults --datadir={folder}/data --tmpdir={folder} --innodb-log-file-size=8M \
             --innodb-buffer-pool-size=32M{}",
            self.settings
        )
    }

    fn run(&self, program: &str, arguments: &str) {
        let status = self.command(program, arguments).status().expect(program);
        assert!(status.success(), "{program} failed: {}", self.log());
    }

    fn command(&self, program: &str, arguments: &str) -> Command {
        let log = File::options().create(true).append(true).open(self.log_path()).unwrap();
        let owner = self.folder.path().metadata().unwrap();
        let mut command = Command::new(program);
        command.args(arguments.split(' ')).current_dir(self.folder.path());
        command.uid(owner.uid()).gid(owner.gid()).env("HOME", self.folder.path());
        command.stdout(log.try_clone().unwrap()).stderr(log);
        command
    }

    fn log_path(&self) -> PathBuf {
        self.folder.path().join("log")
    }

    fn log(&self) -> String {
        fs::read_to_string(self.log_path()).unwrap_or_default()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let Some(mut process) = self.process.take() else { return };
        if process.try_wait().is_ok_and(|ended| ended.is_none()) {
            // At `SIGQUIT` PostgreSQL ends its children and frees its shared memory.
            let name = if self.kind == Kind::Postgres { "QUIT" } else { "KILL" };
            signal(name, &process.id().to_string());
            let _ = process.wait();
        }
    }
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

fn signal(name: &str, ids: &str) {
    Command::new("sh").args(["-c", &format!("kill -{name} {ids}")]).status().unwrap();
}

/// Runs `test` on a new PostgreSQL server, and then on a new MariaDB server.
pub async fn on_own_servers(test: impl AsyncFn(&mut Server)) {
    println!("on PostgreSQL");
    test(&mut Server::postgres().await).await;
    println!("on MariaDB");
    test(&mut Server::mariadb().await).await;
}

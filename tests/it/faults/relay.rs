//! Stands between a pool and its server, and withholds one chosen reply.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use tokio::sync::oneshot;

pub struct Relay {
    pub port: u16,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    sockets: Vec<TcpStream>,
    /// How many replies may still pass, and whom to tell of the one that does not.
    trap: Option<(usize, oneshot::Sender<()>)>,
}

impl Relay {
    pub fn to(server: u16) -> Relay {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Relay { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let state = Arc::downgrade(&relay.state);
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Some(state) = state.upgrade() else { return };
                let Ok(server) = TcpStream::connect(("127.0.0.1", server)) else { continue };
                let copy = |socket: &TcpStream| {
                    socket.set_nodelay(true).unwrap();
                    socket.try_clone().unwrap()
                };
                state.lock().unwrap().sockets.extend([copy(&client), copy(&server)]);
                let (requests, onward) = (copy(&client), copy(&server));
                thread::spawn(move || forward(requests, onward, || true));
                thread::spawn(move || forward(server, client, || state.lock().unwrap().passes()));
            }
        });
        relay
    }

    /// Lets `replies` pass. The result is ready once the next has been withheld: the server has
    /// then done what the client does not know of.
    pub fn withhold_after(&self, replies: usize) -> oneshot::Receiver<()> {
        let (tell, told) = oneshot::channel();
        self.state.lock().unwrap().trap = Some((replies, tell));
        told
    }

    /// Breaks every connection. New ones work.
    pub fn cut(&self) {
        let mut state = self.state.lock().unwrap();
        state.trap = None;
        state.sockets.drain(..).for_each(|socket| drop(socket.shutdown(Shutdown::Both)));
    }
}

impl State {
    fn passes(&mut self) -> bool {
        match self.trap.take() {
            Some((0, tell)) => {
                let _ = tell.send(());
                false
            }
            trap => {
                self.trap = trap.map(|(replies, tell)| (replies - 1, tell));
                true
            }
        }
    }
}

fn forward(mut from: TcpStream, mut to: TcpStream, passes: impl Fn() -> bool) {
    let mut buffer = vec![0; 1 << 16];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        if !passes() {
            return;
        }
        if to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Both);
}

//! A link on loopback that a test can cut, hold back and damage.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

#[derive(Default)]
pub struct Faults {
    /// What the target sends waits while this is set.
    pub hold_replies: bool,
    /// What the host sends waits while this is set.
    pub hold_requests: bool,
    /// Flips a bit in the next bytes for the target.
    pub damage_request: bool,
    /// Everything that went to the target.
    pub requests: Vec<u8>,
    sockets: Vec<TcpStream>,
}

pub struct Proxy {
    pub port: u16,
    faults: Arc<Mutex<Faults>>,
}

impl Proxy {
    pub fn to(port: u16) -> Proxy {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Proxy { port: listener.local_addr().unwrap().port(), faults: Arc::default() };
        let faults = proxy.faults.clone();
        std::thread::spawn(move || {
            for host in listener.incoming().flatten() {
                let Ok(target) = TcpStream::connect(("127.0.0.1", port)) else { continue };
                for (from, to, is_request) in [(&host, &target, true), (&target, &host, false)] {
                    let (from, to, faults) =
                        (from.try_clone().unwrap(), to.try_clone().unwrap(), faults.clone());
                    std::thread::spawn(move || forward(from, to, is_request, &faults));
                }
                faults.lock().unwrap().sockets.extend([host, target]);
            }
        });
        proxy
    }

    pub fn faults(&self) -> MutexGuard<'_, Faults> {
        self.faults.lock().unwrap()
    }

    pub fn cut(&self) {
        self.faults().sockets.drain(..).for_each(|socket| _ = socket.shutdown(Shutdown::Both));
    }
}

fn forward(mut from: TcpStream, mut to: TcpStream, is_request: bool, faults: &Mutex<Faults>) {
    _ = to.set_nodelay(true);
    let mut bytes = [0; 16384];
    while let Ok(count @ 1..) = from.read(&mut bytes) {
        let mut now = faults.lock().unwrap();
        while if is_request { now.hold_requests } else { now.hold_replies } {
            drop(now);
            std::thread::sleep(Duration::from_millis(1));
            now = faults.lock().unwrap();
        }
        if is_request {
            bytes[count - 1] ^= u8::from(std::mem::take(&mut now.damage_request));
            now.requests.extend(&bytes[..count]);
        }
        drop(now);
        if to.write_all(&bytes[..count]).is_err() {
            break;
        }
    }
    _ = to.shutdown(Shutdown::Both);
}

//! A TCP proxy on loopback that records, slows, holds back, damages and cuts what passes through it.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use vxws_protocol::Options;

#[derive(Default)]
pub struct Controls {
    /// Traffic waits while this is set. The first is for the way to the target.
    pub held: [bool; 2],
    /// Flips a bit in the next bytes that go this way.
    pub damage: [bool; 2],
    /// Bytes a second each way, or 0 for no limit. What waits for the link stays in the kernel.
    pub rates: [usize; 2],
    pub recorded: [Vec<u8>; 2],
    pub refusing: bool,
    /// Connections up to this number swallow everything, as a dead network does.
    pub dead_up_to: usize,
    pub connections: usize,
    sockets: Vec<TcpStream>,
}

pub struct Proxy {
    port: u16,
    controls: Arc<Mutex<Controls>>,
}

impl Proxy {
    pub fn to(target: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self { port: listener.local_addr().unwrap().port(), controls: Arc::default() };
        let shared = proxy.controls.clone();
        thread::spawn(move || {
            for host in listener.incoming().flatten() {
                let mut controls = shared.lock().unwrap();
                let Some(Ok(target)) =
                    (!controls.refusing).then(|| TcpStream::connect(("127.0.0.1", target)))
                else {
                    continue;
                };
                controls.connections += 1;
                for (way, (from, to)) in [(&host, &target), (&target, &host)].into_iter().enumerate() {
                    let (from, to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    let (shared, number) = (shared.clone(), controls.connections);
                    thread::spawn(move || forward(from, to, way, number, &shared));
                }
                controls.sockets.extend([host, target]);
            }
        });
        proxy
    }

    pub fn options(&self, direct: Options) -> Options {
        Options { port: self.port, ..direct }
    }

    pub fn with<T>(&self, change: impl FnOnce(&mut Controls) -> T) -> T {
        change(&mut self.controls.lock().unwrap())
    }

    pub fn cut(&self) {
        self.with(|controls| {
            controls.sockets.drain(..).for_each(|socket| _ = socket.shutdown(Shutdown::Both))
        });
    }
}

fn forward(mut from: TcpStream, mut to: TcpStream, way: usize, number: usize, shared: &Mutex<Controls>) {
    to.set_nodelay(true).unwrap();
    let mut buffer = [0; 65536];
    let rate = || shared.lock().unwrap().rates[way];
    while let Ok(mut count @ 1..) = from.read(&mut buffer[..if rate() == 0 { 65536 } else { 256 }]) {
        thread::sleep(Duration::from_secs(count as u64).checked_div(rate() as u32).unwrap_or_default());
        let mut was_held = false;
        while shared.lock().unwrap().held[way] {
            was_held = true;
            thread::sleep(Duration::from_millis(1));
        }
        // What piled up behind a delay arrives together, as it does on a network.
        if was_held
            && let Ok(more) = nix::sys::socket::recv(
                std::os::fd::AsRawFd::as_raw_fd(&from),
                &mut buffer[count..],
                nix::sys::socket::MsgFlags::MSG_DONTWAIT,
            )
        {
            count += more;
        }
        let mut controls = shared.lock().unwrap();
        if number <= controls.dead_up_to {
            continue;
        }
        buffer[count - 1] ^= u8::from(std::mem::take(&mut controls.damage[way]));
        controls.recorded[way].extend(&buffer[..count]);
        drop(controls);
        if to.write_all(&buffer[..count]).is_err() {
            break;
        }
    }
    _ = to.shutdown(Shutdown::Both);
}

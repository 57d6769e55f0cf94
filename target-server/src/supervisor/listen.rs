//! Binds the listening socket.

use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener};

use socket2::{Domain, Socket, Type};
use vxws_protocol::DEFAULT_PORT;

const PORTS_TRIED: u16 = 100;
const BACKLOG: i32 = 1024;

/// Binds `port`, or with none, the first free one from the default.
pub fn bind(address: IpAddr, port: Option<u16>) -> Result<TcpListener, String> {
    let last = port.unwrap_or(DEFAULT_PORT + PORTS_TRIED - 1);
    let mut place = SocketAddr::new(address, port.unwrap_or(DEFAULT_PORT));
    loop {
        match listen(place) {
            Ok(listener) => return Ok(listener),
            Err(error) if error.kind() == io::ErrorKind::AddrInUse && place.port() < last => {
                place.set_port(place.port() + 1);
            }
            Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => {
                return Err(format!(
                    "cannot listen on {place}: {error}; give --listen an address of this machine"
                ));
            }
            Err(error) => {
                return Err(format!("cannot listen on {place}: {error}; give another --port, or 0 for any"));
            }
        }
    }
}

fn listen(place: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(place), Type::STREAM, None)?;
    // A restart must not wait for the last run's connections to time out.
    socket.set_reuse_address(true)?;
    socket.bind(&place.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

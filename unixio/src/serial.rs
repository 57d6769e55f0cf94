//! Serial ports, raw and at any speed.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use crate::check;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Parity {
    None,
    Even,
    Odd,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Flow {
    None,
    /// RTS and CTS.
    Hardware,
    /// XON and XOFF.
    Software,
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub baud: u32,
    pub parity: Parity,
    /// From 5 to 8.
    pub data_bits: u8,
    pub two_stop_bits: bool,
    pub flow: Flow,
}

/// The speeds that have a code, which is all that older programs can see.
const SPEEDS: [u32; 30] = [
    50, 75, 110, 134, 150, 200, 300, 600, 1200, 1800, 2400, 4800, 9600, 19200, 38400, 57600, 115_200,
    230_400, 460_800, 500_000, 576_000, 921_600, 1_000_000, 1_152_000, 1_500_000, 2_000_000, 2_500_000,
    3_000_000, 3_500_000, 4_000_000,
];

fn speed_code(baud: u32) -> libc::tcflag_t {
    match SPEEDS.iter().position(|&speed| speed == baud).map(|index| index as libc::tcflag_t) {
        Some(index @ ..15) => index + 1,
        Some(index) => libc::CBAUDEX | (index - 14),
        None => libc::BOTHER,
    }
}

/// Opens a port whose descriptor does not block, and passes every byte unchanged.
pub fn open(path: &Path, settings: Settings) -> io::Result<OwnedFd> {
    let flags = libc::O_NOCTTY | libc::O_NONBLOCK;
    let port = File::options().read(true).write(true).custom_flags(flags).open(path)?;
    // SAFETY: all zeros is a valid `termios2`, and this request fills one.
    let mut it = unsafe {
        let mut it: libc::termios2 = std::mem::zeroed();
        check(libc::ioctl(port.as_raw_fd(), libc::TCGETS2, &raw mut it))?;
        it
    };
    let when = |condition: bool, flags| if condition { flags } else { 0 };
    it.c_iflag = when(settings.parity != Parity::None, libc::INPCK)
        | when(settings.flow == Flow::Software, libc::IXON | libc::IXOFF);
    (it.c_oflag, it.c_lflag) = (0, 0);
    it.c_cflag = it.c_cflag & libc::HUPCL
        | libc::CREAD
        | libc::CLOCAL
        | speed_code(settings.baud)
        | [libc::CS5, libc::CS6, libc::CS7, libc::CS8][usize::from(settings.data_bits.clamp(5, 8) - 5)]
        | when(settings.two_stop_bits, libc::CSTOPB)
        | when(settings.parity != Parity::None, libc::PARENB)
        | when(settings.parity == Parity::Odd, libc::PARODD)
        | when(settings.flow == Flow::Hardware, libc::CRTSCTS);
    (it.c_ispeed, it.c_ospeed) = (settings.baud, settings.baud);
    (it.c_cc[libc::VMIN], it.c_cc[libc::VTIME]) = (1, 0);
    // SAFETY: this request reads one `termios2`.
    check(unsafe { libc::ioctl(port.as_raw_fd(), libc::TCSETS2, &raw const it) })?;
    Ok(port.into())
}

/// The ports that have hardware behind them, in order.
pub fn list() -> Vec<PathBuf> {
    list_in(Path::new("/sys/class/tty"))
}

fn list_in(class: &Path) -> Vec<PathBuf> {
    // The 8250 driver registers ports whether or not they exist, and gives the absent ones type 0.
    let is_absent = |port: &Path| std::fs::read(port.join("type")).is_ok_and(|kind| kind == b"0\n");
    let is_real = |port: &Path| port.join("device").exists() && !is_absent(port);
    let entries = std::fs::read_dir(class).into_iter().flatten().flatten();
    let mut ports: Vec<_> =
        entries.filter(|it| is_real(&it.path())).map(|it| Path::new("/dev").join(it.file_name())).collect();
    ports.sort();
    ports
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_only_ports_with_hardware() {
        let class = tempfile::tempdir().unwrap();
        for folder in ["tty1", "ttyUSB0/device", "ttyS0/device", "ttyS1/device"] {
            std::fs::create_dir_all(class.path().join(folder)).unwrap();
        }
        std::fs::write(class.path().join("ttyS0/type"), "4\n").unwrap();
        std::fs::write(class.path().join("ttyS1/type"), "0\n").unwrap();
        assert_eq!(list_in(class.path()), ["/dev/ttyS0", "/dev/ttyUSB0"].map(PathBuf::from));
    }

    #[test]
    fn speeds_get_the_kernels_codes() {
        let codes = [50, 38400, 57600, 4_000_000, 250_000].map(speed_code);
        assert_eq!(codes, [0o1, 0o17, 0o10001, 0o10017, libc::BOTHER]);
    }
}

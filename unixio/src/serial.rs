//! Serial ports, raw and at any speed.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::stat::{fstat, major, minor};
use nix::sys::termios::{self, ControlFlags, InputFlags, SetArg};
use serialport::{DataBits, FlowControl, SerialPort, StopBits, TTYPort};

/// A UART divides its clock, and may report the rate that results. This much off, two ends still agree.
const RATE_TOLERANCE: f64 = 0.025;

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
///
/// Settings that the port does not take are an error. `ResourceBusy` means that another user has locked it.
pub fn open(path: &Path, settings: Settings) -> io::Result<OwnedFd> {
    let port = configure(path, settings)?;
    read_back(&port, settings)?;
    // SAFETY: `into_raw_fd` gives up the descriptor, so nothing else owns it.
    let port = unsafe { File::from_raw_fd(port.into_raw_fd()) };
    // `serialport` leaves it locked and blocking.
    port.unlock()?;
    fcntl(&port, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
    Ok(port.into())
}

fn configure(path: &Path, settings: Settings) -> io::Result<TTYPort> {
    // `serialport` drops the system's error numbers, and takes only names that are text.
    let place = File::options().read(true).custom_flags(libc::O_PATH).open(path)?;
    let name = path.to_str().map_or_else(|| format!("/proc/self/fd/{}", place.as_raw_fd()), String::from);
    let (data_bits, parity, stop_bits, flow) = settings.framing();
    let builder = serialport::new(name, settings.baud).data_bits(data_bits).parity(parity);
    // Its exclusive mode outlasts the descriptor on a pseudo-terminal, and shuts out the next user.
    let builder = builder.stop_bits(stop_bits).flow_control(flow).preserve_dtr_on_open().exclusive(false);
    let port = builder.open_native().map_err(|error| match error.kind {
        serialport::ErrorKind::NoDevice => io::Error::new(io::ErrorKind::ResourceBusy, "it is in use"),
        _ => io::Error::from(error),
    })?;
    // SAFETY: `port` keeps the descriptor open for longer than this borrow.
    let descriptor = unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) };
    let mut terminal = termios::tcgetattr(descriptor)?;
    terminal.input_flags &= InputFlags::INPCK | InputFlags::IXON | InputFlags::IXOFF;
    let control = terminal.control_flags.bits() & !(libc::CBAUD | libc::CMSPAR) | speed_code(settings.baud);
    terminal.control_flags = ControlFlags::from_bits_retain(control);
    termios::tcsetattr(descriptor, SetArg::TCSANOW, &terminal)?;
    Ok(port)
}

/// A driver that cannot do what it is asked keeps or picks other settings, and reports no error.
fn read_back(port: &TTYPort, settings: Settings) -> io::Result<()> {
    let refused = |what: String| Err(io::Error::new(io::ErrorKind::InvalidInput, what));
    let (asked, actual) = (settings.baud, port.baud_rate()?);
    if f64::from(actual.abs_diff(asked)) > f64::from(asked) * RATE_TOLERANCE {
        return refused(format!(
            "the port does not take {asked} baud, and is at {actual}; give a rate that it has"
        ));
    }
    let (data_bits, parity, stop_bits, flow) = settings.framing();
    // SAFETY: `port` keeps the descriptor open for longer than this borrow.
    let device = fstat(unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) })?.st_rdev;
    // A pseudo-terminal has no line, and always says eight bits without parity.
    let has_line = !matches!((major(device), minor(device)), (136..=143, _) | (5, 2));
    let checks = [
        (!has_line || port.data_bits()? == data_bits, "number of data bits"),
        (!has_line || port.parity()? == parity, "parity"),
        (port.stop_bits()? == stop_bits, "number of stop bits"),
        (port.flow_control()? == flow, "flow control"),
    ];
    match checks.iter().find(|(is_taken, _)| !is_taken) {
        Some((_, what)) => refused(format!("the port does not take that {what}; give another")),
        None => Ok(()),
    }
}

impl Settings {
    fn framing(self) -> (DataBits, serialport::Parity, StopBits, FlowControl) {
        let data_bits = DataBits::try_from(self.data_bits.clamp(5, 8)).unwrap_or(DataBits::Eight);
        let parity = match self.parity {
            Parity::None => serialport::Parity::None,
            Parity::Even => serialport::Parity::Even,
            Parity::Odd => serialport::Parity::Odd,
        };
        let flow = match self.flow {
            Flow::None => FlowControl::None,
            Flow::Hardware => FlowControl::Hardware,
            Flow::Software => FlowControl::Software,
        };
        (data_bits, parity, if self.two_stop_bits { StopBits::Two } else { StopBits::One }, flow)
    }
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

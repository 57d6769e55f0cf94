//! Terminal settings: as the bytes of C's `struct termios`, and as the older `struct sgttyb`.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::RawFd;

use libc::termios;
use nix::sys::termios::{
    ControlFlags, InputFlags, LocalFlags, OutputFlags, SetArg, Termios, tcgetattr, tcsetattr,
};

use crate::descriptor::borrow;
use crate::error;

/// The size of `struct termios`.
pub const SETTINGS_SIZE: usize = size_of::<termios>();

pub fn settings(terminal: RawFd) -> io::Result<[u8; SETTINGS_SIZE]> {
    let mut bytes = [0; SETTINGS_SIZE];
    // SAFETY: the copy is aligned, and has room for a `termios`.
    crate::descriptor::with_room(&mut bytes, |room| unsafe { libc::tcgetattr(terminal, room.cast()) })?;
    Ok(bytes)
}

/// `when` is `TCSANOW`, `TCSADRAIN` or `TCSAFLUSH`.
pub fn set_settings(terminal: RawFd, when: i32, bytes: &[u8; SETTINGS_SIZE]) -> io::Result<()> {
    // SAFETY: the structure is all integers, so any bytes of its size make a valid one.
    set(terminal, when, &unsafe { bytes.as_ptr().cast::<termios>().read_unaligned() })
}

fn get(terminal: RawFd) -> io::Result<termios> {
    Ok(tcgetattr(borrow(&terminal)?)?.into())
}

fn set(terminal: RawFd, when: i32, settings: &termios) -> io::Result<()> {
    let all = [SetArg::TCSANOW, SetArg::TCSADRAIN, SetArg::TCSAFLUSH];
    let when = all.into_iter().find(|&it| it as i32 == when).ok_or_else(|| error(libc::EINVAL))?;
    // The conversion drops the bits that `nix` has no name for.
    let mut whole = Termios::from(*settings);
    whole.input_flags = InputFlags::from_bits_retain(settings.c_iflag);
    whole.output_flags = OutputFlags::from_bits_retain(settings.c_oflag);
    whole.control_flags = ControlFlags::from_bits_retain(settings.c_cflag);
    whole.local_flags = LocalFlags::from_bits_retain(settings.c_lflag);
    Ok(tcsetattr(borrow(&terminal)?, when, &whole)?)
}

// The bits of `sg_flags`.
const TANDEM: u16 = 0o1;
const CBREAK: u16 = 0o2;
const ECHO: u16 = 0o10;
const CRMOD: u16 = 0o20;
const RAW: u16 = 0o40;
const ODDP: u16 = 0o100;
const EVENP: u16 = 0o200;

fn assign(flags: &mut libc::tcflag_t, mask: libc::tcflag_t, on: bool) {
    *flags = if on { *flags | mask } else { *flags & !mask };
}

/// The settings as a `struct sgttyb`: two speeds, the erase and kill characters, and the flags.
pub fn sgtty(terminal: RawFd) -> io::Result<[u8; 6]> {
    let it = get(terminal)?;
    let [lines, signals, parity, odd] = [
        it.c_lflag & libc::ICANON,
        it.c_lflag & libc::ISIG,
        it.c_cflag & libc::PARENB,
        it.c_cflag & libc::PARODD,
    ]
    .map(|bits| bits != 0);
    let flags = [
        (TANDEM, it.c_iflag & libc::IXOFF != 0),
        (CBREAK, !lines && signals),
        (ECHO, it.c_lflag & libc::ECHO != 0),
        (CRMOD, it.c_oflag & libc::ONLCR != 0),
        (RAW, !lines && !signals),
        (ODDP, parity && odd),
        (EVENP, parity && !odd),
    ];
    let [low, high] = flags.iter().filter(|flag| flag.1).map(|flag| flag.0).sum::<u16>().to_ne_bytes();
    let speed = speed_code(&it);
    Ok([speed, speed, it.c_cc[libc::VERASE], it.c_cc[libc::VKILL], low, high])
}

/// The old codes are Linux's own up to 38400 baud, and that one stands for every faster speed.
fn speed_code(settings: &termios) -> u8 {
    (settings.c_cflag & libc::CBAUD).min(15) as u8
}

pub fn set_sgtty(terminal: RawFd, when: i32, sgtty: [u8; 6]) -> io::Result<()> {
    let mut it = get(terminal)?;
    let has = |flag| u16::from_ne_bytes([sgtty[4], sgtty[5]]) & flag != 0;
    if sgtty[1] != speed_code(&it) {
        it.c_cflag = it.c_cflag & !libc::CBAUD | libc::tcflag_t::from(sgtty[1] & 15);
    }
    (it.c_cc[libc::VERASE], it.c_cc[libc::VKILL]) = (sgtty[2], sgtty[3]);
    (it.c_cc[libc::VMIN], it.c_cc[libc::VTIME]) = (1, 0);
    assign(&mut it.c_iflag, libc::IXOFF, has(TANDEM));
    assign(&mut it.c_iflag, libc::IXON, !has(RAW));
    assign(&mut it.c_iflag, libc::ICRNL, has(CRMOD) && !has(RAW));
    assign(&mut it.c_oflag, libc::ONLCR, has(CRMOD));
    assign(&mut it.c_oflag, libc::OPOST, !has(RAW));
    assign(&mut it.c_lflag, libc::ECHO, has(ECHO));
    assign(&mut it.c_lflag, libc::ICANON, !has(RAW | CBREAK));
    assign(&mut it.c_lflag, libc::ISIG | libc::IEXTEN, !has(RAW));
    assign(&mut it.c_cflag, libc::PARENB, has(ODDP) != has(EVENP));
    assign(&mut it.c_cflag, libc::PARODD, has(ODDP) && !has(EVENP));
    set(terminal, when, &it)
}

/// Sets the characters of a `struct tchars`. 255 turns one off.
pub fn set_characters(terminal: RawFd, characters: [u8; 6]) -> io::Result<()> {
    let mut it = get(terminal)?;
    let places = [libc::VINTR, libc::VQUIT, libc::VSTART, libc::VSTOP, libc::VEOF, libc::VEOL];
    for (place, character) in places.into_iter().zip(characters) {
        it.c_cc[place] = if character == 255 { libc::_POSIX_VDISABLE } else { character };
    }
    set(terminal, libc::TCSANOW, &it)
}

/// The bits of the old local mode word that are bits of `c_lflag`: LPRTERA, LCRTERA, LTOSTOP, LFLUSHO,
/// LCRTKIL, LCTLECH, LPENDIN and LNOFLSH.
const LOCAL_MODES: [(u32, libc::tcflag_t); 8] = [
    (0x2, libc::ECHOPRT),
    (0x4, libc::ECHOE),
    (0x40, libc::TOSTOP),
    (0x80, libc::FLUSHO),
    (0x400, libc::ECHOKE),
    (0x1000, libc::ECHOCTL),
    (0x2000, libc::PENDIN),
    (0x8000, libc::NOFLSH),
];

pub fn local_modes(terminal: RawFd) -> io::Result<u32> {
    let flags = get(terminal)?.c_lflag;
    Ok(LOCAL_MODES.iter().filter(|(_, flag)| flags & flag != 0).map(|(mode, _)| mode).sum())
}

pub fn set_local_modes(terminal: RawFd, modes: u32) -> io::Result<()> {
    let mut it = get(terminal)?;
    LOCAL_MODES.iter().for_each(|&(mode, flag)| assign(&mut it.c_lflag, flag, modes & mode != 0));
    set(terminal, libc::TCSANOW, &it)
}

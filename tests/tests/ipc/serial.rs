//! Serial ports and terminal settings, on pseudo-terminals.

use std::io::{Read, Write};

use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{
    BaudRate, ControlFlags, LocalFlags, SpecialCharacterIndices, cfgetospeed, tcgetattr,
};

use crate::{Prompt, wait_until};

/// Makes a device appear as `arm0` in the Lisp's folder. Dropping it unplugs it.
fn plug_in(lisp: &Prompt) -> PtyMaster {
    let device = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
    grantpt(&device).and_then(|()| unlockpt(&device)).unwrap();
    std::os::unix::fs::symlink(ptsname_r(&device).unwrap(), lisp.folder.path().join("arm0")).unwrap();
    device
}

fn unplug(lisp: &Prompt, device: PtyMaster) {
    std::fs::remove_file(lisp.folder.path().join("arm0")).unwrap();
    drop(device);
}

#[test]
fn every_byte_passes_unchanged_with_the_settings_asked_for() {
    let mut lisp = Prompt::start("");
    let mut device = plug_in(&lisp);
    lisp.ask(r#"(setq s (open-serial "arm0" :baud 115200 :stop-bits 2 :flow :hardware :parity :odd))"#);
    let settings = tcgetattr(&device).unwrap();
    assert_eq!(cfgetospeed(&settings), BaudRate::B115200);
    assert!(
        settings.control_flags.contains(ControlFlags::CSTOPB | ControlFlags::CRTSCTS | ControlFlags::PARODD)
    );
    let (bytes, mut echoed): ([u8; 256], _) = (std::array::from_fn(|byte| byte as u8), [0; 256]);
    device.write_all(&bytes).unwrap();
    assert_eq!(lisp.ask("(dotimes (i 256 (finish-output s)) (write-byte (read-char s) s))"), "nil");
    device.read_exact(&mut echoed).unwrap();
    assert_eq!(echoed, bytes);
}

#[test]
fn a_timeout_an_unplugged_device_and_bad_settings_are_errors_that_say_so() {
    let mut lisp = Prompt::start("");
    let device = plug_in(&lisp);
    assert!(lisp.ask(r#"(open-serial "arm0" :parity :some)"#).contains(":none :even :odd"));
    assert!(lisp.ask(r#"(open-serial "arm1")"#).contains("arm1"));
    lisp.ask(r#"(setq s (open-serial "arm0" :timeout 0.12))"#);
    assert!(lisp.ask("(read-char s)").contains("arm0: timed out"));
    unplug(&lisp, device);
    for form in ["(read-char s nil nil)", "(read-line s)", "(print 1 s)"] {
        assert!(lisp.ask(form).contains("arm0: the device is unplugged"), "{form}");
    }
}

#[test]
fn a_port_that_reopens_returns_with_its_path() {
    let mut lisp = Prompt::start("");
    let mut device = plug_in(&lisp);
    lisp.ask(r#"(setq s (open-serial "arm0" :reopen t))"#);
    let replug = |lisp: &Prompt, line: &[u8]| {
        let mut device = plug_in(lisp);
        wait_until("it is raw again", || {
            !tcgetattr(&device).unwrap().local_flags.contains(LocalFlags::ICANON)
        });
        device.write_all(line).unwrap();
        device
    };
    unplug(&lisp, device);
    assert!(lisp.ask("(print 1 s)").contains("arm0: the device is unplugged"));
    lisp.tell("(read-line s)");
    device = replug(&lisp, b"back\n");
    assert_eq!(lisp.reply(), "\"back\"");
    lisp.ask("(null (def-async s #'(lambda (s) (print (read-line s)))))");
    unplug(&lisp, device);
    assert_eq!(lisp.ask("'awake"), "awake");
    let _device = replug(&lisp, b"again\n");
    assert_eq!(lisp.reply(), "\"again\"");
}

#[test]
fn the_old_terminal_calls_change_termios() {
    let mut lisp = Prompt::start("");
    let device = plug_in(&lisp);
    let flags = || tcgetattr(&device).unwrap().local_flags;
    lisp.ask(r#"(length (setq tty (open "arm0") saved (unix:tcgets tty) termio (unix:tcgeta tty) old (unix:tiocgetp tty)))"#);
    // CBREAK without ECHO.
    assert_eq!(
        lisp.ask("(progn (sys:poke 2 old 4 :short) (equal (unix:tiocsetp tty old) (unix:tiocgetp tty)))"),
        "t"
    );
    assert_eq!(flags() & (LocalFlags::ICANON | LocalFlags::ECHO | LocalFlags::ISIG), LocalFlags::ISIG);
    assert_eq!(lisp.ask("(progn (unix:tioclbis tty #x40) (logand (unix:tioclget tty) #x40))"), "64");
    assert!(flags().contains(LocalFlags::TOSTOP));
    lisp.ask(r#"(unix:tiocsetc tty "abcdef")"#);
    assert_eq!(tcgetattr(&device).unwrap().control_chars[SpecialCharacterIndices::VINTR as usize], b'a');
    lisp.ask("(length (unix:tcsetaw tty termio))");
    assert!(flags().contains(LocalFlags::ICANON | LocalFlags::ECHO) && !flags().contains(LocalFlags::TOSTOP));
    assert_eq!(lisp.ask("(equal (unix:tcsetsf tty saved) (unix:tcgetattr tty))"), "t");
}

//! A transcript of the prompt, typed again on a dumb terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Command;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use reus_tests::PATIENCE;

use crate::reader::Running;

const PROMPT: &str = "reus$ ";

/// Types what follows each prompt of `transcript`, and gives the screen from the first prompt on.
pub fn retype(mut reus: Command, transcript: &str) -> Result<String, String> {
    let pty = nix::pty::openpty(None, None).unwrap();
    let [input, output, errors] = [(); 3].map(|()| pty.slave.try_clone().unwrap());
    let _reus = Running::start(reus.env("TERM", "dumb").stdin(input).stdout(output).stderr(errors));
    let (mut terminal, mut screen) = (File::from(pty.master), String::new());
    read_to_prompt(&mut terminal, &mut screen)?;
    screen.drain(..screen.rfind('\n').map_or(0, |end| end + 1));
    for (_, typed) in transcript.lines().filter_map(|line| line.split_once(PROMPT)) {
        writeln!(terminal, "{typed}").unwrap();
        read_to_prompt(&mut terminal, &mut screen)?;
    }
    Ok(screen.replace("\r\n", "\n"))
}

fn read_to_prompt(terminal: &mut File, screen: &mut String) -> Result<(), String> {
    let (start, mut bytes) = (screen.len(), [0; 4096]);
    while !screen[start..].ends_with(PROMPT) {
        let watched = PollFd::new(std::os::fd::AsFd::as_fd(terminal), PollFlags::POLLIN);
        if poll(&mut [watched], PollTimeout::try_from(PATIENCE).unwrap()) != Ok(1) {
            return Err(format!("no prompt came after\n{screen}"));
        }
        let count = terminal.read(&mut bytes).map_err(|error| format!("{error} after\n{screen}"))?;
        *screen += &String::from_utf8_lossy(&bytes[..count]);
    }
    Ok(())
}

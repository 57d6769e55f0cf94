//! System V message queues.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::io;

use crate::{check, descriptor};

/// The identifier of a queue.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Queue(pub i32);

/// Runs `work` on a buffer for a type and `length` bytes of text. A short one is on the stack.
fn with_message<Output>(length: usize, work: impl FnOnce(&mut [u8]) -> Output) -> Output {
    match [0; 264].get_mut(..8 + length) {
        Some(short) => work(short),
        None => work(&mut vec![0; 8 + length]),
    }
}

impl Queue {
    /// Finds the queue with this key, or makes it with these permissions.
    pub fn get(key: i32, mode: i32) -> io::Result<Queue> {
        // SAFETY: it takes no pointer.
        check(unsafe { libc::msgget(key, libc::IPC_CREAT | mode) }).map(Queue)
    }

    pub fn send(self, kind: i64, text: &[u8], flags: i32) -> io::Result<()> {
        with_message(text.len(), |message| {
            message[..8].copy_from_slice(&kind.to_ne_bytes());
            message[8..].copy_from_slice(text);
            // SAFETY: the kernel reads a long and then this many bytes, which is what `message` holds.
            check(unsafe { libc::msgsnd(self.0, message.as_ptr().cast(), text.len(), flags) }).map(drop)
        })
    }

    /// Takes a message that `kind` selects, and returns its type and length. One that is too long for
    /// `buffer` stays in the queue, and gives `E2BIG`.
    pub fn receive(self, buffer: &[Cell<u8>], kind: i64, flags: i32) -> io::Result<(i64, usize)> {
        with_message(buffer.len(), |message| {
            // SAFETY: the kernel stores a long and then at most this many bytes.
            let length =
                unsafe { libc::msgrcv(self.0, message.as_mut_ptr().cast(), buffer.len(), kind, flags) };
            let length = check(length)? as usize;
            buffer.iter().zip(&message[8..8 + length]).for_each(|(cell, &byte)| cell.set(byte));
            Ok((i64::from_ne_bytes(std::array::from_fn(|index| message[index])), length))
        })
    }

    /// `msgctl`. `buffer` holds as much of a `struct msqid_ds` as fits.
    pub fn control(self, command: i32, buffer: &mut [u8]) -> io::Result<()> {
        // SAFETY: the copy is larger than any structure that msgctl takes.
        descriptor::with_room(buffer, |room| unsafe { libc::msgctl(self.0, command, room.cast()) }).map(drop)
    }

    /// How many messages wait.
    pub fn length(self) -> io::Result<u64> {
        // SAFETY: all zeros is a valid `msqid_ds`, and the call fills one.
        unsafe {
            let mut status: libc::msqid_ds = std::mem::zeroed();
            check(libc::msgctl(self.0, libc::IPC_STAT, &raw mut status)).map(|_| status.msg_qnum)
        }
    }
}

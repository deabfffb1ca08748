use std::time::Duration;

use anyhow::{Result, bail, ensure};

use crate::now;

const STAMP_SIZE: usize = 8;
const MAX_FRAME_SIZE: usize = 1 << 20;
const PATTERN_CYCLE: usize = 251;
const CHUNK_SIZE: usize = 1 << 16;

/// What a path asks for.
#[derive(Clone, Copy)]
pub enum Work {
    /// `/bytes/SIZE`, in which byte n is n mod 251.
    Bytes(usize),
    /// `/frames/COUNT/SIZE/FPS`, each frame starting with its creation time.
    Frames { count: usize, size: usize, per_second: u32 },
}

impl Work {
    /// Parses a path, or a whole request line.
    pub fn parse(request: &str) -> Result<Self> {
        let path = request.trim_start_matches("GET ").trim();
        match path.split('/').collect::<Vec<_>>()[..] {
            ["", "bytes", size] => Ok(Self::Bytes(size.parse()?)),
            ["", "frames", count, size, rate] => {
                let (count, size, per_second) = (count.parse()?, size.parse()?, rate.parse()?);
                ensure!((STAMP_SIZE..=MAX_FRAME_SIZE).contains(&size), "frame size {size} is out of range");
                ensure!(per_second > 0, "the frame rate is zero");
                Ok(Self::Frames { count, size, per_second })
            }
            _ => bail!("no such path: {path:?}"),
        }
    }

    fn length(self) -> usize {
        match self {
            Self::Bytes(size) => size,
            Self::Frames { count, size, .. } => count.saturating_mul(size),
        }
    }
}

fn pattern(offset: usize) -> u8 {
    (offset % PATTERN_CYCLE) as u8
}

/// Yields the answer to a request, a chunk or a frame at a time.
pub struct Sender {
    work: Work,
    start: Duration,
    sent: usize,
    waited: bool,
}

impl Sender {
    pub fn new(work: Work) -> Self {
        Self { work, start: now(), sent: 0, waited: false }
    }

    pub fn is_done(&self) -> bool {
        self.sent >= self.work.length()
    }

    /// Returns the next part, or how long it is until that is due.
    pub fn poll(&mut self) -> Result<Vec<u8>, Duration> {
        let part: Vec<u8> = match self.work {
            Work::Bytes(size) => (self.sent..size).take(CHUNK_SIZE).map(pattern).collect(),
            Work::Frames { size, per_second, .. } => {
                let due = self.start + Duration::from_secs((self.sent / size) as u64) / per_second;
                if let Some(wait) = due.checked_sub(now()) {
                    self.waited = true;
                    return Err(wait);
                }
                // Waiting for the transport counts as delay; a late timer does not.
                let created = if std::mem::take(&mut self.waited) { now() } else { due };
                let mut frame = (created.as_nanos() as u64).to_be_bytes().to_vec();
                frame.resize(size, 0);
                frame
            }
        };
        self.sent += part.len();
        Ok(part)
    }
}

/// Checks and times an answer.
pub struct Receiver {
    work: Work,
    start: Duration,
    received: usize,
    stamp: u64,
    delays: Vec<u128>,
}

impl Receiver {
    /// Starts the clock, so call it just before connecting.
    pub fn new(work: Work) -> Self {
        Self { work, start: now(), received: 0, stamp: 0, delays: Vec::new() }
    }

    pub fn take(&mut self, data: &[u8]) -> Result<()> {
        for &byte in data {
            match self.work {
                Work::Bytes(_) => ensure!(byte == pattern(self.received), "the content is corrupt"),
                Work::Frames { size, .. } => {
                    let offset = self.received % size;
                    if offset < STAMP_SIZE {
                        self.stamp = self.stamp << 8 | u64::from(byte);
                    }
                    if offset == size - 1 {
                        self.delays.push(now().saturating_sub(Duration::from_nanos(self.stamp)).as_nanos());
                    }
                }
            }
            self.received += 1;
        }
        Ok(())
    }

    /// Prints the outcome as the JSON that the lab reads.
    pub fn report(&self) -> Result<()> {
        let (got, want) = (self.received, self.work.length());
        ensure!(got == want, "got {got} bytes, want {want}");
        let elapsed = (now() - self.start).as_nanos();
        println!(r#"{{"elapsed_ns":{elapsed},"bytes":{got},"frame_delays_ns":{:?}}}"#, self.delays);
        Ok(())
    }
}

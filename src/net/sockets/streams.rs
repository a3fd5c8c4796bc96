//! TCP connections: a task for each, and a bound on how many there are and how much they hold.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::Type;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream, tcp};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::fair::Pace;
use super::{Zone, open};
use crate::base::packet::{Flow, Packet, Transport};

/// The most connections at once. Beyond it the longest idle goes, of those that we never answered first.
pub const MAX_CONNECTIONS: usize = 2048;
/// The most bytes that wait for a peer which does not read.
pub const MAX_UNSENT: usize = 1 << 20;
/// File descriptors that connections leave for ports, journals and reports.
const SPARE_DESCRIPTORS: usize = 96;
/// How long connecting, or the last writes, may take: as long as a SIP transaction lasts.
const PATIENCE: Duration = Duration::from_secs(32);
/// How long the end of the program waits for unsent bytes.
const LINGER: Duration = Duration::from_millis(500);
const CHUNK: usize = 8192;

/// What a connection's task reports: bytes, or none at its end.
type Report = (u64, Flow, Option<Vec<u8>>);
type Unsent = (Vec<u8>, OwnedSemaphorePermit);

struct Connection {
    /// Tells it from an earlier connection on the same ports.
    id: u64,
    writer: mpsc::UnboundedSender<Unsent>,
    room: Arc<Semaphore>,
    task: AbortHandle,
    heard: bool,
    answered: bool,
    active: Instant,
}

impl Connection {
    /// The end of a connection on which nothing was ever said is no news.
    fn was_used(&self) -> bool {
        self.heard || self.answered
    }
}

pub struct Streams {
    pub favoured: Option<SocketAddr>,
    pub evicted: u64,
    pub limit: usize,
    pub is_unpaced: bool,
    /// By the flow from the peer to us.
    connections: HashMap<Flow, Connection>,
    opened: u64,
    tasks: JoinSet<()>,
    reporter: mpsc::Sender<Report>,
    reports: mpsc::Receiver<Report>,
    /// Evicted connections whose end is still to be told.
    ended: Vec<Flow>,
    /// Accepting rests until then, after an error that trying again at once would repeat.
    resting: Option<Instant>,
}

pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = open(address, Type::STREAM)?;
    // On Windows the option would let two programs share the port.
    socket.set_reuse_address(cfg!(unix))?;
    socket.bind(&address.into())?;
    socket.listen(MAX_CONNECTIONS as i32)?;
    // Only now, so that a port in use was refused: it lets our own connections leave from this port.
    #[cfg(unix)]
    socket.set_reuse_port(true)?;
    TcpListener::from_std(socket.into())
}

/// How many files the process may open, after asking for as many as we can use.
#[cfg(target_os = "linux")]
fn descriptors() -> usize {
    use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
    let (soft, hard) = getrlimit(RLIMIT_NOFILE).unwrap_or((1024, 1024));
    let wanted = hard.min((MAX_CONNECTIONS + SPARE_DESCRIPTORS) as _);
    let granted = if soft < wanted && setrlimit(RLIMIT_NOFILE, wanted, hard).is_ok() { wanted } else { soft };
    granted.try_into().unwrap_or(usize::MAX)
}

/// The lowest default, which is that of macOS.
#[cfg(not(target_os = "linux"))]
fn descriptors() -> usize {
    256
}

impl Streams {
    pub fn new() -> Self {
        // Tasks wait their turn for this channel in order, which makes it fair.
        let (reporter, reports) = mpsc::channel(16);
        Self {
            favoured: None,
            evicted: 0,
            is_unpaced: false,
            limit: descriptors().saturating_sub(SPARE_DESCRIPTORS).clamp(8, MAX_CONNECTIONS),
            connections: HashMap::new(),
            opened: 0,
            tasks: JoinSet::new(),
            reporter,
            reports,
            ended: Vec::new(),
            resting: None,
        }
    }

    /// Takes a few new connections: few, because an evicted one frees its descriptor only when its task has run.
    pub fn accept(&mut self, cx: &mut Context<'_>, listener: &TcpListener, zone: &mut Zone) {
        if self.resting.is_some_and(|until| Instant::now() < until) {
            return;
        }
        for _ in 0..8 {
            match listener.poll_accept(cx) {
                Poll::Pending => return,
                Poll::Ready(Ok((stream, src))) => {
                    let Ok(dst) = stream.local_addr() else { continue };
                    self.start(zone.strip_flow(Flow { transport: Transport::Tcp, src, dst }), async { Ok(stream) });
                }
                Poll::Ready(Err(error)) if error.kind() == ErrorKind::ConnectionAborted => {}
                Poll::Ready(Err(error)) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    self.evict();
                    let (until, waker) = (Instant::now() + Duration::from_millis(20), cx.waker().clone());
                    self.resting = Some(until);
                    self.tasks.spawn(async move {
                        sleep_until(until).await;
                        waker.wake();
                    });
                    return;
                }
            }
        }
        cx.waker().wake_by_ref();
    }

    fn start(&mut self, flow: Flow, stream: impl Future<Output = io::Result<TcpStream>> + Send + 'static) {
        if self.connections.remove(&flow).is_some_and(|earlier| earlier.was_used()) {
            self.ended.push(flow);
        }
        if self.connections.len() >= self.limit {
            self.evict();
        }
        self.opened += 1;
        let (writer, unsent) = mpsc::unbounded_channel();
        let task = self.tasks.spawn(serve(self.opened, flow, stream, unsent, self.reporter.clone(), self.is_unpaced));
        let room = Arc::new(Semaphore::new(MAX_UNSENT));
        let active = Instant::now();
        let connection = Connection { id: self.opened, writer, room, task, heard: false, answered: false, active };
        self.connections.insert(flow, connection);
    }

    fn evict(&mut self) {
        let worth = |flow: &Flow, one: &Connection| (Some(flow.src) == self.favoured, one.answered, one.active);
        let least = self.connections.iter().min_by_key(|(flow, one)| worth(flow, one)).map(|(&flow, _)| flow);
        if let Some((flow, connection)) = least.and_then(|flow| self.connections.remove_entry(&flow)) {
            connection.task.abort();
            self.evicted += 1;
            self.ended.extend(connection.was_used().then_some(flow));
        }
    }

    /// `flow` runs from us to the peer.
    pub fn send(&mut self, flow: Flow, zone: Zone, bytes: Vec<u8>) -> io::Result<()> {
        if !self.connections.contains_key(&flow.reversed()) {
            self.start(flow.reversed(), connect(zone.add(flow.src), zone.add(flow.dst)));
        }
        let connection = self.connections.get_mut(&flow.reversed()).ok_or(ErrorKind::NotConnected)?;
        (connection.answered, connection.active) = (true, Instant::now());
        let room = connection.room.clone().try_acquire_many_owned(bytes.len().try_into().unwrap_or(u32::MAX));
        let room = room.map_err(|_| io::Error::other("the peer has stopped reading"))?;
        // If the task has ended, the report of that is on its way.
        let _ = connection.writer.send((bytes, room));
        Ok(())
    }

    /// Closes a connection, named by either direction, once what was sent on it is delivered.
    pub fn close(&mut self, flow: Flow) {
        self.connections.remove(&flow.reversed()).or_else(|| self.connections.remove(&flow));
    }

    pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Packet> {
        while self.tasks.try_join_next().is_some() {}
        if let Some(flow) = self.ended.pop() {
            return Poll::Ready(Packet::Closed { flow });
        }
        while let Some((id, flow, bytes)) = ready!(self.reports.poll_recv(cx)) {
            let Some(connection) = self.connections.get_mut(&flow).filter(|one| one.id == id) else { continue };
            if let Some(bytes) = bytes {
                (connection.heard, connection.active) = (true, Instant::now());
                return Poll::Ready(Packet::Data { flow, bytes });
            }
            if self.connections.remove(&flow).is_some_and(|ended| ended.was_used()) {
                return Poll::Ready(Packet::Closed { flow });
            }
        }
        Poll::Pending
    }

    pub async fn finish(&mut self) {
        self.connections.clear();
        self.reports.close();
        let _ = timeout(LINGER, async { while self.tasks.join_next().await.is_some() {} }).await;
    }
}

/// Connects from `src` itself, as a protected port requires; failing that, from any port of its address.
async fn connect(src: SocketAddr, dst: SocketAddr) -> io::Result<TcpStream> {
    let from = |src: SocketAddr| async move {
        let socket = open(src, Type::STREAM)?;
        socket.set_reuse_address(true)?;
        #[cfg(unix)]
        socket.set_reuse_port(true)?;
        socket.bind(&src.into())?;
        timeout(PATIENCE, TcpSocket::from_std_stream(socket.into()).connect(dst)).await?
    };
    let mut any_port = src;
    any_port.set_port(0);
    let taken = [ErrorKind::AddrInUse, ErrorKind::AddrNotAvailable, ErrorKind::PermissionDenied];
    match from(src).await {
        Err(error) if taken.contains(&error.kind()) => from(any_port).await,
        result => result,
    }
}

/// Runs a connection until its writer is dropped or it breaks.
async fn serve(
    id: u64,
    flow: Flow,
    stream: impl Future<Output = io::Result<TcpStream>>,
    mut unsent: mpsc::UnboundedReceiver<Unsent>,
    reporter: mpsc::Sender<Report>,
    is_unpaced: bool,
) {
    let report = |bytes| reporter.send((id, flow, bytes));
    let mut stream = match stream.await {
        Ok(stream) => stream,
        Err(error) => {
            tracing::info!(%flow, %error, "cannot connect");
            return drop(report(None).await);
        }
    };
    let _ = stream.set_nodelay(true);
    let (reader, mut writer) = stream.split();
    let reading = async {
        let mut pace = Pace::default();
        while let Some(bytes) = read(&reader).await {
            pace.spend(Instant::now(), bytes.len());
            let _ = report(Some(bytes)).await;
            if let Some(due) = pace.blocked(Instant::now()).filter(|_| !is_unpaced) {
                sleep_until(due).await;
            }
        }
        let _ = report(None).await;
        // A peer that has only stopped sending may still be owed an answer.
        sleep(PATIENCE).await;
    };
    let writing = async {
        while let Some((bytes, _room)) = unsent.recv().await {
            timeout(PATIENCE, writer.write_all(&bytes)).await??;
        }
        io::Result::Ok(())
    };
    let broken = tokio::select! {
        biased;
        written = writing => written.is_err(),
        () = reading => false,
    };
    if broken {
        let _ = report(None).await;
    }
}

/// None at the end of the stream. An idle connection holds no buffer.
async fn read(reader: &tcp::ReadHalf<'_>) -> Option<Vec<u8>> {
    loop {
        reader.readable().await.ok()?;
        let mut buffer = [0; CHUNK];
        match reader.try_read(&mut buffer) {
            Ok(length @ 1..) => return Some(buffer[..length].to_vec()),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            _ => return None,
        }
    }
}

//! Drives the service. The framework's own loop ends at the first undecodable message, lets
//! handlers overtake each other, and stops reading while its few slots are taken.

use std::io;
use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::task::Poll;
use std::time::Duration;

use futures::{FutureExt, SinkExt, StreamExt};
use serde_json::Value;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::JoinSet;
use tower_lsp_server::LspService;
use tower_lsp_server::jsonrpc::{Error, Id, Request, Response};
use tower_lsp_server::ls_types::MessageType;
use tower_service::Service;

use crate::frames::Frame;
use crate::handlers::Handlers;
use crate::outbox::Outbox;
use crate::{owner, repair};

/// How long the requests that came before the end may take to be answered.
const GRACE: Duration = Duration::from_secs(1);

/// Gives 0 if `shutdown` came before the end, as the protocol asks, and 1 otherwise.
pub async fn serve(
    mut incoming: UnboundedReceiver<Frame>,
    outbox: Outbox,
    teras: PathBuf,
    library: teras_ide::Library,
) -> io::Result<u8> {
    let events = owner::start(outbox.clone(), library)?;
    let (mut service, socket) =
        LspService::new(|client| Handlers::new(client, events, outbox.clone(), teras));
    let (mut to_client, mut from_client) = socket.split();
    let forwarded = outbox.clone();
    tokio::spawn(async move {
        while let Some(request) = to_client.next().await {
            forwarded.send(request);
        }
    });

    let mut running = JoinSet::new();
    while let Some(frame) = incoming.recv().await {
        match decode(frame, &outbox) {
            Message::Request(request) if request.method() == "exit" => break,
            Message::Request(request) => {
                // What comes in one burst with `initialize` must find the server initialised.
                let must_finish = request.method() == "initialize";
                let mut handling = Box::pin(handle(&mut service, request, outbox.clone()));
                // The first poll queues the handler's event, so events keep the messages' order.
                match futures::poll!(&mut handling) {
                    Poll::Ready(()) => {}
                    Poll::Pending if must_finish => handling.await,
                    Poll::Pending => _ = running.spawn(handling),
                }
            }
            Message::Response(response) => _ = from_client.send(response).await,
            Message::Invalid(response) => outbox.send(response),
            Message::Dropped(why) => outbox.log(MessageType::ERROR, why),
        }
        while running.try_join_next().is_some() {}
    }
    service.inner().stop_programs();
    _ = tokio::time::timeout(GRACE, async { while running.join_next().await.is_some() {} }).await;
    Ok(u8::from(!service.inner().was_shut_down()))
}

fn handle(
    service: &mut LspService<Handlers>,
    request: Request,
    outbox: Outbox,
) -> impl Future<Output = ()> + use<> {
    let id = request.id().cloned();
    let method = request.method().to_owned();
    let call = AssertUnwindSafe(service.call(request)).catch_unwind();
    async move {
        match (call.await, id) {
            (Ok(Ok(Some(response))), _) => outbox.send(response),
            // The framework leaves an unknown `$/` request unanswered.
            (Ok(_), Some(id)) => outbox.send(Response::from_error(id, Error::method_not_found())),
            (Ok(_), None) => {}
            (Err(_), Some(id)) => outbox.send(Response::from_error(id, Error::internal_error())),
            (Err(_), None) => outbox.log(MessageType::ERROR, format!("`{method}` failed")),
        }
    }
}

enum Message {
    Request(Request),
    Response(Response),
    Invalid(Response),
    /// A notification or a response, which cannot be answered, and what is wrong with it.
    Dropped(String),
}

fn decode(frame: Frame, outbox: &Outbox) -> Message {
    let refuse = |id, error: Error, why: String| {
        let message = format!("{}: {why}", error.message).into();
        Message::Invalid(Response::from_error(id, Error { message, ..error }))
    };
    let parsed = frame.and_then(|body| repair::parse(&body).map_err(|error| error.to_string()));
    let mut message = match parsed {
        Ok(message) => message,
        Err(why) => return refuse(Id::Null, Error::parse_error(), why),
    };
    repair::mend(&mut message, outbox);

    let has = |name| message.get(name).is_some();
    if !has("method") && (has("result") || has("error")) {
        return serde_json::from_value(message).map_or_else(
            |error| Message::Dropped(format!("a malformed response is ignored: {error}")),
            Message::Response,
        );
    }
    let id = message.get("id").cloned().unwrap_or(Value::Null);
    let id = serde_json::from_value(id).unwrap_or(Id::Null);
    if !message.is_object() {
        return refuse(id, Error::invalid_request(), "a message must be one object".to_owned());
    }
    let request: Request = match serde_json::from_value(message) {
        Ok(request) => request,
        Err(error) => return refuse(id, Error::invalid_request(), error.to_string()),
    };
    match repair::notification_fault(request.method(), request.params()) {
        Some(why) => {
            Message::Dropped(format!("a malformed `{}` is ignored: {why}", request.method()))
        }
        None => Message::Request(request),
    }
}

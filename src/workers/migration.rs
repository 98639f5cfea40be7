//! The queue and the Durable Object that a migration runs on.

use std::time::Duration;

use worker::{BatchMessageBuilder, ObjectNamespace, Queue, QueueContentType, RawMessageBuilder};

use super::backend::WorkersBackend;
use super::environment::binding;
use super::glue::MigrationStub;
use crate::backend::{MigrationBindings, NetworkError};

impl MigrationBindings for WorkersBackend {
    async fn enqueue(&self, messages: &[String], delay: Duration) -> Result<(), NetworkError> {
        let as_text =
            |text: &String| RawMessageBuilder::new(text.into()).build_with_content_type(QueueContentType::Text);
        let mut batch = BatchMessageBuilder::new().messages(messages.iter().map(as_text));
        if let Ok(seconds @ 1..) = delay.as_secs().try_into() {
            batch = batch.delay_seconds(seconds);
        }
        let queue: Queue = binding(&self.env, "COPY_QUEUE");
        queue.send_raw_batch(batch.build()).await.map_err(|_| NetworkError::Broken)
    }

    async fn call_migration(&self, instance: &str, command: &str) -> Result<String, NetworkError> {
        let call = async {
            let namespace: ObjectNamespace = binding(&self.env, "MIGRATION");
            let stub: MigrationStub = namespace.get_by_name(instance).ok()?.into_rpc();
            stub.command(command).ok()?.await.ok()?.as_string()
        };
        call.await.ok_or(NetworkError::Broken)
    }
}

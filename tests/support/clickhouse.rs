//! A real ClickHouse server on loopback.

use std::process::Command;

use super::command::{Folder, Running, eventually};
use super::http::{free_port, request};

pub const PASSWORD: &str = "a-test-password";

pub struct Shard {
    pub folder: Folder,
    pub http: u16,
    pub server: Option<Running>,
}

impl Shard {
    /// A server that listens on `native`, of a cluster whose servers listen on `cluster`.
    pub fn new(native: u16, cluster: &[u16]) -> Self {
        let (folder, http) = (Folder::new(), free_port());
        let shard =
            |port| format!("<shard><replica><host>127.0.0.1</host><port>{port}</port></replica></shard>");
        let user = |name, password| {
            format!(
                "<{name}><password>{password}</password><networks><ip>127.0.0.1</ip></networks><profile>default</profile><quota>default</quota></{name}>"
            )
        };
        let config = format!(
            "<yandex><logger><console>1</console><level>warning</level></logger><listen_host>127.0.0.1</listen_host><http_port>{http}</http_port><tcp_port>{native}</tcp_port><path>./</path>
             <mark_cache_size>1000000</mark_cache_size><remote_servers><flowmon>{}</flowmon></remote_servers>
             <profiles><default/></profiles><quotas><default/></quotas><users>{}{}</users></yandex>",
            cluster.iter().map(shard).collect::<String>(), user("default", ""), user("writer", PASSWORD),
        );
        folder.write("config.xml", config);
        let mut shard = Self { folder, http, server: None };
        shard.start();
        shard
    }

    pub fn start(&mut self) {
        let server =
            Running::start(&mut self.folder.command("clickhouse-server", "--config-file=config.xml"));
        assert!(eventually(|| request(self.http, "/", Some("SELECT 1")).is_ok()), "{}", server.err());
        self.server = Some(server);
    }

    pub fn ask(&self, database: &str, sql: &str) -> String {
        request(self.http, &format!("/?database={database}"), Some(sql)).unwrap()
    }

    pub fn sender(&self, flags: &str) -> Command {
        let mut command =
            self.folder.flowmon(&format!("--clickhouse http://127.0.0.1:{} {flags}", self.http));
        command.env("CLICKHOUSE_USER", "writer").env("CLICKHOUSE_PASSWORD", PASSWORD).env("no_proxy", "*");
        command
    }
}

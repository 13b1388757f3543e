//! Networks and countries, from MaxMind DB files of MaxMind or DB-IP.
//!
//! A file is read whole at the start. Mapping it would save memory, but an update that overwrote
//! it would then crash the run.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, bail};
use ipnet::IpNet;
use maxminddb::{MaxMindDbError, Reader};
use serde::Deserialize;

use super::news::News;
use super::text::shortened;

/// Several times the largest database of cities.
const MAX_FILE_BYTES: u64 = 2 << 30;
const CACHED_RECORDS: usize = 2039;

/// What the databases say of an address.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Place {
    pub asn: Option<u32>,
    pub network: Option<Arc<str>>,
    pub country: Option<Arc<str>>,
}

pub(super) struct Networks {
    databases: Vec<Database>,
    news: News,
}

impl Networks {
    pub fn open(paths: &[PathBuf], news: News) -> Result<Self> {
        let open =
            |path: &PathBuf| Database::open(path).with_context(|| format!("cannot read {}", path.display()));
        Ok(Self { databases: paths.iter().map(open).collect::<Result<_>>()?, news })
    }

    /// What holds for all of `net`. Of databases that disagree, the first counts.
    pub fn place(&self, net: IpNet) -> Place {
        let mut place = Place::default();
        for database in &self.databases {
            let Ok(found) = database.place(net) else {
                let path = database.path.display();
                self.news.add(format!("{path} is damaged, so some networks or countries are unknown"));
                continue;
            };
            if place.asn.is_none() {
                place.asn = found.asn;
                place.network = found.network;
            }
            place.country = place.country.or(found.country);
        }
        place
    }
}

struct Database {
    path: PathBuf,
    reader: Reader<Vec<u8>>,
    /// Decoded records with their offsets, each in the one slot that its offset gives.
    decoded: Mutex<Vec<Option<(usize, Place)>>>,
}

impl Database {
    fn open(path: &Path) -> Result<Self> {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if std::os::unix::fs::FileTypeExt::is_char_device(&metadata.file_type())
            || metadata.len() > MAX_FILE_BYTES
        {
            bail!("it is not a MaxMind DB file of at most 2 GiB");
        }
        let mut bytes = Vec::with_capacity(metadata.len() as usize);
        file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
        if bytes.starts_with(&[0x1f, 0x8b]) {
            bail!("it is compressed: unpack it, and give the .mmdb file");
        }
        let reader = Reader::from_source(bytes).context("it is not a MaxMind DB file, or it is damaged")?;
        Ok(Self { path: path.into(), reader, decoded: Mutex::new(vec![None; CACHED_RECORDS]) })
    }

    fn place(&self, net: IpNet) -> Result<Place, MaxMindDbError> {
        if net.addr().is_ipv6() && self.reader.metadata().ip_version == 4 {
            return Ok(Place::default());
        }
        let found = self.reader.lookup(net.network())?;
        let Some(offset) = found.offset() else { return Ok(Place::default()) };
        if net.prefix_len() < net.max_prefix_len() && found.network()?.prefix() > net.prefix_len() {
            return Ok(Place::default());
        }
        let slot = &mut self.decoded.lock().unwrap()[offset % CACHED_RECORDS];
        if let Some((_, place)) = slot.as_ref().filter(|(cached, _)| *cached == offset) {
            return Ok(place.clone());
        }
        let place = found.decode::<Record<'_>>()?.map(Record::place).unwrap_or_default();
        *slot = Some((offset, place.clone()));
        Ok(place)
    }
}

/// The fields that matter, of every kind of database.
#[derive(Deserialize)]
struct Record<'a> {
    autonomous_system_number: Option<u32>,
    autonomous_system_organization: Option<&'a str>,
    #[serde(borrow)]
    country: Option<Country<'a>>,
    /// Where the network is registered, which is all that is known of anycast addresses.
    #[serde(borrow)]
    registered_country: Option<Country<'a>>,
    /// Databases that have both cities and networks keep the network here.
    #[serde(borrow)]
    traits: Option<Traits<'a>>,
}

#[derive(Deserialize)]
struct Country<'a> {
    iso_code: Option<&'a str>,
}

#[derive(Default, Deserialize)]
struct Traits<'a> {
    autonomous_system_number: Option<u32>,
    autonomous_system_organization: Option<&'a str>,
}

impl Record<'_> {
    fn place(self) -> Place {
        let traits = self.traits.unwrap_or_default();
        let asn = self.autonomous_system_number.or(traits.autonomous_system_number);
        let network = self.autonomous_system_organization.or(traits.autonomous_system_organization);
        let country =
            [self.country, self.registered_country].into_iter().find_map(|country| country?.iso_code);
        let is_two_letters =
            |code: &&str| code.len() == 2 && code.bytes().all(|byte| byte.is_ascii_alphabetic());
        Place {
            asn,
            network: asn.and(network).map(shortened),
            country: country.filter(is_two_letters).map(Into::into),
        }
    }
}

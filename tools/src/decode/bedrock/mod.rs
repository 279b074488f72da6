//! A Minecraft Bedrock world.

mod nbt;
mod subchunk;

use super::decoded::{Decoded, Field};
use super::error::Result;
use super::input::Input;
use super::schema::{Age, Schema};
use super::value::{Value, Writer};

pub(super) struct World;

/// What a value holds.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    Nbt,
    /// Any number of NBT values, one after another.
    NbtList,
    /// A count, and that many NBT values, each after a hash of eight bytes.
    NbtDictionary,
    Subchunk,
    Integer,
    /// Keys of actors, each without its prefix.
    ActorIds,
    Bytes,
    /// NBT, or else bytes of a kind that is not known here.
    Unknown,
}

const CHUNK_RECORDS: [(u8, &str, Layout); 26] = [
    (43, "Data3D", Layout::Bytes),
    (44, "Version", Layout::Integer),
    (45, "Data2D", Layout::Bytes),
    (46, "Data2DLegacy", Layout::Bytes),
    (47, "SubChunkPrefix", Layout::Subchunk),
    (48, "LegacyTerrain", Layout::Bytes),
    (49, "BlockEntity", Layout::NbtList),
    (50, "Entity", Layout::NbtList),
    (51, "PendingTicks", Layout::NbtList),
    (52, "LegacyBlockExtraData", Layout::Bytes),
    (53, "BiomeState", Layout::Bytes),
    (54, "FinalizedState", Layout::Integer),
    (55, "ConversionData", Layout::Bytes),
    (56, "BorderBlocks", Layout::Bytes),
    (57, "HardcodedSpawners", Layout::Bytes),
    (58, "RandomTicks", Layout::NbtList),
    (59, "Checksums", Layout::Bytes),
    (60, "GenerationSeed", Layout::Bytes),
    (61, "GeneratedPreCavesAndCliffsBlending", Layout::Integer),
    (62, "BlendingBiomeHeight", Layout::Bytes),
    (63, "MetaDataHash", Layout::Bytes),
    (64, "BlendingData", Layout::Bytes),
    (65, "ActorDigestVersion", Layout::Integer),
    (118, "LegacyVersion", Layout::Integer),
    (119, "AABBVolumes", Layout::Bytes),
    (120, "JigsawStructureBlueprint", Layout::Unknown),
];

/// The records that belong to no chunk, by the start of their keys.
const NAMED_RECORDS: [(&str, &str, Layout); 19] = [
    ("actorprefix", "Actor", Layout::Nbt),
    ("~local_player", "Player", Layout::Nbt),
    ("player_", "Player", Layout::Nbt),
    ("map_", "Map", Layout::Nbt),
    ("VILLAGE_", "Village", Layout::Nbt),
    ("structuretemplate_", "Structure", Layout::Nbt),
    ("tickingarea_", "TickingArea", Layout::Nbt),
    ("LevelChunkMetaDataDictionary", "ChunkMetaData", Layout::NbtDictionary),
    ("Overworld", "Dimension", Layout::Nbt),
    ("Nether", "Dimension", Layout::Nbt),
    ("TheEnd", "Dimension", Layout::Nbt),
    ("AutonomousEntities", "World", Layout::Nbt),
    ("BiomeData", "World", Layout::Nbt),
    ("DynamicProperties", "World", Layout::Nbt),
    ("mobevents", "World", Layout::Nbt),
    ("mVillages", "World", Layout::Nbt),
    ("portals", "World", Layout::Nbt),
    ("schedulerWT", "World", Layout::Nbt),
    ("scoreboard", "World", Layout::Nbt),
];

struct Chunk {
    x: i32,
    z: i32,
    dimension: i32,
}

impl Chunk {
    /// Two coordinates, and the dimension unless it is the Overworld. A block's coordinates have 32
    /// bits and a chunk is 16 blocks wide, which tells its key from text.
    fn parse(bytes: &[u8]) -> Option<Self> {
        let (x, z, dimension) = match bytes.as_chunks() {
            (&[x, z], []) => (x, z, [0; 4]),
            (&[x, z, dimension], []) => (x, z, dimension),
            _ => return None,
        };
        let [x, z, dimension] = [x, z, dimension].map(i32::from_le_bytes);
        let is_near = |coordinate: i32| coordinate.unsigned_abs() <= 1 << 27;
        (is_near(x) && is_near(z) && is_near(dimension)).then_some(Self { x, z, dimension })
    }
}

struct Key {
    record_type: &'static str,
    layout: Layout,
    chunk: Option<Chunk>,
    subchunk: Option<i8>,
}

impl Key {
    fn parse(key: &[u8]) -> Option<Self> {
        if let Some(chunk) = key.strip_prefix(b"digp").and_then(Chunk::parse) {
            let (record_type, layout) = ("ActorDigest", Layout::ActorIds);
            return Some(Self { record_type, layout, chunk: Some(chunk), subchunk: None });
        }
        Self::of_chunk(key).or_else(|| {
            let &(_, record_type, layout) =
                NAMED_RECORDS.iter().find(|(start, ..)| key.starts_with(start.as_bytes()))?;
            Some(Self { record_type, layout, chunk: None, subchunk: None })
        })
    }

    fn of_chunk(key: &[u8]) -> Option<Self> {
        let (chunk, end) = key.split_at(key.len() / 4 * 4);
        let &(_, record_type, layout) =
            CHUNK_RECORDS.iter().find(|it| Some(&it.0) == end.first())?;
        let subchunk = match (layout, end) {
            (Layout::Subchunk, &[_, index]) => Some(index as i8),
            (_, [_]) if layout != Layout::Subchunk => None,
            _ => return None,
        };
        Some(Self { record_type, layout, chunk: Some(Chunk::parse(chunk)?), subchunk })
    }
}

/// A name counts only where it is the whole key, since any program may have `map_1`.
pub(super) fn is_key(key: &[u8]) -> bool {
    Key::parse(key).is_some_and(|key| key.chunk.is_some())
        || key.strip_prefix(b"actorprefix").is_some_and(|id| id.len() == 8)
        || NAMED_RECORDS.iter().any(|(name, ..)| key == name.as_bytes())
}

impl Schema for World {
    fn name(&self) -> &'static str {
        "bedrock"
    }

    fn entry(&self, key: &[u8]) -> Result<Decoded> {
        let key = Key::parse(key);
        let mut entry = Decoded::new(self.name());
        entry.record_type = Some(key.as_ref().map_or("Other", |key| key.record_type));
        if let Some(Key { chunk: Some(Chunk { x, z, dimension }), subchunk, .. }) = key {
            match dimension {
                0 => entry.add_name("dimension", "overworld"),
                1 => entry.add_name("dimension", "nether"),
                2 => entry.add_name("dimension", "the_end"),
                other => entry.add_name("dimension", other.to_string()),
            }
            entry.place.extend([("x", Field::Integer(x.into())), ("z", Field::Integer(z.into()))]);
            entry.place.extend(subchunk.map(|index| ("subchunk", Field::Integer(index.into()))));
        }
        Ok(entry)
    }

    fn value(&self, key: &[u8], value: &[u8], _: &Age) -> Result<Option<Value>> {
        let layout = Key::parse(key).map_or(Layout::Unknown, |key| key.layout);
        let decode = || {
            let mut input = Input::new(value);
            let decoded = Writer::run(value.len(), |out| write(layout, &mut input, out))?;
            input.end().map(|()| decoded)
        };
        match layout {
            Layout::Bytes => Ok(None),
            Layout::Subchunk if !subchunk::has_palettes(value) => Ok(None),
            Layout::Unknown => Ok(decode().ok()),
            _ => decode().map(Some),
        }
    }
}

fn write(layout: Layout, input: &mut Input<'_>, out: &mut Writer) -> Result<()> {
    match layout {
        Layout::Nbt | Layout::Unknown | Layout::Bytes => nbt::write(input, out),
        Layout::NbtList => out.array(|out| {
            while !input.is_empty() {
                nbt::write(input, out)?;
            }
            Ok(())
        }),
        Layout::NbtDictionary => out.object(|out| {
            for _ in 0..u32::from_le_bytes(input.array()?) {
                let hash = crate::escape::hex(input.take(8)?);
                nbt::write(input, out.field(&hash)?)?;
            }
            Ok(())
        }),
        Layout::Subchunk => subchunk::write(input, out),
        Layout::Integer if input.rest().len() == 1 => out.literal(input.byte()?),
        Layout::Integer => out.literal(i32::from_le_bytes(input.array()?)),
        Layout::ActorIds => out.list(0..input.rest().len() / 8, |out, _| out.hex(input.take(8)?)),
    }
}

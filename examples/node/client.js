// Runs a small study on a lithogen server, with nothing of lithogen's but its proto.
//
//   npm ci && node client.js --server localhost:50051 --out members.bin
//
// It sends what reservoir software has: a faulted grid in a simulator's order, and raw logs in its
// own facies codes. The output holds each member's facies and then its porosity, in that same order.

import { closeSync, openSync, writeSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const PROTO = fileURLToPath(new URL("../../proto/lithogen/v1/lithogen.proto", import.meta.url));
const LAYERS = 12;
const CELL = 25; // Metres along x and y. A layer is 1 m thick.
const TOP = 1500;
const THROW = 4; // How much deeper the eastern half lies.
const SHALE = 10;
const SAND = 20;

const caseFor = (model) => `
[grid]
file = "grid"

[wells]
files = ["logs"]
facies = { ${SHALE} = "background", ${SAND} = "channel" }

[zones.Upper]
layers = "1:5"
model = ${JSON.stringify(model)}
names = { background = "shale", channel = "sand" }

[zones.Seal]
layers = "6:7"
fill = "shale"

[zones.Lower]
layers = "8:12"
model = ${JSON.stringify(model)}
names = { background = "shale", channel = "sand" }
azimuth = "uniform:60:120"

[output]
porosity = { shale = 0.05, sand = "normal:0.25:0.03" }
`;

const range = (count) => [...Array(count).keys()];
const topOf = (i, nx) => TOP + (i < nx / 2 ? 0 : THROW);

// I changes fastest, then J, then K from the top. Row 0 is in the north.
function grid(nx, ny) {
  const pillar = (i, j) => [TOP, TOP + 100].flatMap((z) => [i * CELL, (ny - j) * CELL, z]);
  const coord = range(ny + 1).flatMap((j) => range(nx + 1).flatMap((i) => pillar(i, j)));
  const zcorn = new Float64Array(8 * nx * ny * LAYERS).map((_, at) => {
    const face = Math.floor(at / (4 * nx * ny));
    return topOf(Math.floor((at % (2 * nx)) / 2), nx) + Math.ceil(face / 2);
  });
  const array = (values) => ({
    type: "DATA_TYPE_FLOAT64",
    shape: [values.length],
    data: Buffer.from(Float64Array.from(values).buffer),
  });
  return { size: [nx, ny, LAYERS], keywords: { COORD: array(coord), ZCORN: array(zcorn) } };
}

// Two vertical wells, one on each side of the fault, with a sample every 20 cm.
function logs(nx, ny) {
  const wells = [
    { name: "A-1", i: 2, j: 3, sands: [1, 2, 9] },
    { name: "A-2", i: nx - 3, j: ny - 2, sands: [3, 8, 10] },
  ];
  const rows = wells.flatMap(({ name, i, j, sands }) =>
    range(5 * LAYERS).map((sample) => ({
      well: name,
      x: (i + 0.5) * CELL,
      y: (ny - j - 0.5) * CELL,
      tvdss: topOf(i, nx) + (sample + 0.5) / 5,
      facies: sands.includes(Math.floor(sample / 5)) ? SAND : SHALE,
    })),
  );
  const column = (name) => ({
    name,
    [name === "well" ? "texts" : "numbers"]: rows.map((row) => row[name]),
  });
  return { columns: Object.keys(rows[0]).map(column) };
}

// Yields whole members, since a large one arrives in parts.
async function* members(call) {
  let parts = [];
  for await (const { note, header, member } of call) {
    if (note) console.log(`${note.warning ? "warning" : "note"}: ${note.text}`);
    if (header) console.log(header.legend.map(({ code, name }) => `${code} = ${name}`).join(", "));
    if (!member) continue;
    parts.push(member);
    if (member.more) continue;
    const whole = parts[0];
    const join = (pick) => Buffer.concat(parts.flatMap((part) => pick(part)?.data ?? []));
    whole.facies.data = join((part) => part.facies);
    for (const [name, array] of Object.entries(whole.properties)) {
      array.data = join((part) => part.properties[name]);
    }
    yield whole;
    parts = [];
  }
}

async function main() {
  const text = (fallback) => ({ type: "string", default: fallback });
  const { values: given } = parseArgs({
    options: {
      server: text("localhost:50051"),
      model: text("channels3d"),
      nx: text("48"),
      ny: text("32"),
      n: text("3"),
      seed: text("0"),
      out: text("members.bin"),
    },
  });
  const size = [Number(given.nx), Number(given.ny)];
  const definition = protoLoader.loadSync(PROTO, { defaults: true });
  const { LithogenService } = grpc.loadPackageDefinition(definition).lithogen.v1;
  const client = new LithogenService(given.server, grpc.credentials.createInsecure());
  const out = openSync(given.out, "w");
  try {
    const call = client.runStudy({
      caseToml: caseFor(given.model),
      files: [
        { name: "grid", arrays: grid(...size) },
        { name: "logs", table: logs(...size) },
      ],
      n: given.n,
      seed: given.seed,
    });
    for await (const { number, facies, properties, drawn } of members(call)) {
      console.log(`member ${number}: shape (${facies.shape.join(", ")}),`, drawn);
      writeSync(out, Buffer.concat([facies.data, properties.porosity.data]));
    }
    console.log(`wrote ${given.out}`);
  } finally {
    closeSync(out);
    client.close();
  }
}

main().catch((error) => {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
});

// Check one record over gRPC, and then confirm its warning.

import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const protos = protoLoader.loadSync("emendo/v1/editing_service.proto", {
  includeDirs: [fileURLToPath(new URL("../../protos", import.meta.url))],
  defaults: true,
  oneofs: true,
});
const { EditingService } = grpc.loadPackageDefinition(protos).emendo.v1;
const client = new EditingService(
  process.env.EMENDO_SERVER ?? "localhost:50051",
  grpc.credentials.createInsecure(), // For a server with TLS, createSsl().
);
const metadata = new grpc.Metadata();
metadata.set("authorization", `Bearer ${process.env.EMENDO_TOKEN ?? ""}`);

const editRecord = (request) =>
  promisify(client.editRecord).call(client, request, metadata, { deadline: Date.now() + 10_000 });

// A record is a google.protobuf.Struct. A plain object would be sent as an empty one.
function toStruct(answers) {
  const toValue = (answer) => {
    if (answer === null) return { nullValue: 0 };
    return typeof answer === "number" ? { numberValue: answer } : { stringValue: String(answer) };
  };
  const asked = Object.entries(answers).filter(([, answer]) => answer !== undefined);
  return { fields: Object.fromEntries(asked.map(([name, answer]) => [name, toValue(answer)])) };
}
const fromValue = (value) => (!value || value.kind === "nullValue" ? null : value[value.kind]);

// 0 is an answer, null is a missing answer, and "commercial" is absent: it has not been asked yet.
const record = toStruct({
  id: "A17", register: 4800, state: "AK",
  residential: 2100000, industrial: 0, other: null,
});

try {
  const edit = await editRecord({ model: "utilities", record });
  for (const name of ["residential", "commercial", "industrial", "other"]) {
    const field = edit.fields[name];
    // Offer a respondent only `meant`. `suggested` is what a file would get, and may be a draw.
    const meant = fromValue(field?.meant);
    const verdict = field ? field.reason || "accepted" : "not asked";
    console.log(`${name}: ${verdict}${meant === null ? "" : `, probably meant ${meant}`}`);
  }

  // The respondent stands by the answer. From here on, keep to the version that first replied.
  const confirmed = await editRecord({
    model: `${edit.model}@${edit.version}`,
    record,
    acknowledged: [edit.fields.residential.warningKey],
  });
  console.log(`residential: ${confirmed.fields.residential.reason}`);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  client.close();
}

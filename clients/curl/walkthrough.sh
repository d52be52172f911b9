#!/bin/sh
# From a mesh file to a solution, with curl alone:  sh walkthrough.sh URL MESH_FILE WAVENUMBER
# It leaves load.bin, product.bin and solution.npy in the current folder.
set -eu
url=$1 file=$2 wavenumber=$3

api() { curl --silent --show-error --fail-with-body --retry 10 -H "Authorization: Bearer ${DH2_API_KEY:-}" "$@"; }
id_of() { sed 's/^{"id":"\([0-9a-f]*\)".*/\1/'; }
json='Content-Type: application/json' raw='application/octet-stream'

echo "1. Upload the mesh. The report says what was repaired."
record=$(api --data-binary "@$file" "$url/v1/meshes?name=mesh.${file##*.}") || { echo "$record" >&2; exit 1; }
echo "$record"
mesh=$(echo "$record" | id_of)

echo "2. Ask for the single layer, and wait for its build."
request="{\"mesh\": {\"id\": \"$mesh\"}, \"wavenumber\": $wavenumber}"
record=$(api -H "$json" -d "$request" "$url/v1/operators") || { echo "$record" >&2; exit 1; }
operator=$url/v1/operators/$(echo "$record" | id_of)
while echo "$record" | grep -q '"state":"building"'; do record=$(api "$operator?wait=60"); done
echo "$record"

echo "3. Get a plane wave's load vector as raw complex128, and multiply by it."
api -H "$json" -H "Accept: $raw" -d '{"direction": [1, 0, 0]}' -o load.bin "$operator/plane-wave"
api -H "Content-Type: $raw" --data-binary @load.bin -o product.bin "$operator/matvec"

echo "4. Start GMRES on the server, follow it, and fetch the solution."
record=$(api -H "Content-Type: $raw" --data-binary @load.bin "$operator/solve?background=true")
solve=$url/v1/solves/$(echo "$record" | id_of)
while echo "$record" | grep -q '"state":"running"'; do record=$(api "$solve?wait=1"); echo "$record"; done
api -H 'Accept: application/x-npy' -o solution.npy "$solve/solution"

echo "5. Delete all three."
api -X DELETE "$solve" "$operator" "$url/v1/meshes/$mesh"

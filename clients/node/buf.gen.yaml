version: v2
inputs:
  - directory: ../../protos
plugins:
  - local: node_modules/.bin/protoc-gen-ts_proto
    out: src/gen
    strategy: all
    opt:
      - outputServices=grpc-js
      - outputJsonMethods=false
      - useExactTypes=false
      - useJsTypeOverride=true
      - removeEnumPrefix=true
      - importSuffix=.js
      - esModuleInterop=true
      - exportCommonSymbols=true
      - annotateFilesWithVersion=false

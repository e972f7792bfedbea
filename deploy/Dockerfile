# From the root of the repository: docker build -f deploy/Dockerfile -t ringfence .
FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=devel
RUN make install VERSION="$VERSION" PREFIX=/out GOFLAGS=-trimpath

FROM debian:bookworm-slim
# gdcmconv and Tesseract let the gate clear more images; without them those are held. libheif and Poppler
# let the viewer show HEIC photos and PDFs. socat relays the portal in compose.yaml.
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates heif-thumbnailer libgdcm-tools poppler-utils socat tesseract-ocr \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 10001 --user-group --no-create-home ringfence \
 && install -d -m 0700 -o ringfence -g ringfence /var/lib/ringfence /var/lib/ringfence-cloud
COPY --from=build /out/bin/ /usr/local/bin/
COPY deploy/split-site /usr/local/bin/ringfence-split-site
USER 10001
WORKDIR /var/lib/ringfence
ENTRYPOINT ["ringfenced"]
CMD ["--help"]

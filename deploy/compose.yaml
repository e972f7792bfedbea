# A workstation and a cloud worker on one host. Edges run on boxes of their own.
#
#   docker compose run --rm workstation init site --host workstation.clinic.example
#   docker compose up -d
x-role: &role
  image: ringfence
  build: {context: .., dockerfile: deploy/Dockerfile}
  restart: unless-stopped
  stop_grace_period: 1m
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  ulimits: {core: 0}
  volumes: ["site:/var/lib/ringfence"]

services:
  workstation:
    <<: *role
    command: workstation --config site/workstation/workstation.toml
    environment:
      RINGFENCE_WORKSTATION_API_LISTEN: 0.0.0.0:8443
      RINGFENCE_WORKSTATION_INTAKE_LISTEN: 0.0.0.0:8444
      RINGFENCE_WORKSTATION_MQTT_LISTEN: 0.0.0.0:8883
    ports: ["8443:8443", "8444:8444", "8883:8883", "8445:8445"]

  cloud:
    <<: *role
    command: cloud --config site/cloud/cloud.toml
    # Temporal stays on the workstation's loopback.
    network_mode: service:workstation
    # An empty folder lies over the workstation's, so that Ring 1 is out of reach.
    tmpfs: [/tmp, /var/lib/ringfence/site/workstation]
    environment:
      RINGFENCE_CLOUD_TEMPORAL_ADDRESS: 127.0.0.1:7233
      RINGFENCE_CLOUD_PORTAL_LISTEN: 0.0.0.0:8445

volumes:
  site: {}

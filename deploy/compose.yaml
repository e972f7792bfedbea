# A workstation and a cloud worker on one host. Edges run on boxes of their own.
#
#   docker compose run --rm --no-deps workstation init site --host workstation.clinic.example
#   docker compose up -d
#
# The cloud has a volume and a network of its own. The workstation's API does not listen there.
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

services:
  # Moves site/cloud to the cloud's volume, once.
  split:
    <<: *role
    restart: "no"
    entrypoint: [ringfence-split-site, site, /var/lib/ringfence-cloud]
    network_mode: none
    volumes: ["site:/var/lib/ringfence", "cloud:/var/lib/ringfence-cloud"]

  workstation:
    <<: *role
    command: workstation --config site/workstation/workstation.toml
    depends_on: {split: {condition: service_completed_successfully}}
    volumes: ["site:/var/lib/ringfence", "cloud:/var/lib/ringfence-cloud"]
    networks:
      clinic: {ipv4_address: 172.30.84.10}
      work: {}
    environment:
      RINGFENCE_WORKSTATION_API_LISTEN: 172.30.84.10:8443
      RINGFENCE_WORKSTATION_INTAKE_LISTEN: 172.30.84.10:8444
      # The workstation calls these two itself, on loopback. Both want a certificate of the site.
      RINGFENCE_WORKSTATION_MQTT_LISTEN: 0.0.0.0:8883
      RINGFENCE_WORKSTATION_TEMPORAL_LISTEN: 0.0.0.0:7233
    ports: ["8443:8443", "8444:8444", "8883:8883"]

  cloud:
    <<: *role
    command: cloud --config /var/lib/ringfence-cloud/cloud.toml
    depends_on: {split: {condition: service_completed_successfully}}
    volumes: ["cloud:/var/lib/ringfence-cloud"]
    networks: [work]
    environment:
      RINGFENCE_CLOUD_TEMPORAL_ADDRESS: workstation:7233
      # Every workstation's certificate has this name.
      RINGFENCE_CLOUD_TEMPORAL_SERVER_NAME: localhost
      RINGFENCE_CLOUD_PORTAL_LISTEN: 0.0.0.0:8445

  # A network that could publish the cloud's port would also lead it to the workstation's. So this relays it.
  portal:
    <<: *role
    entrypoint: [socat, "TCP-LISTEN:8445,fork,reuseaddr", "TCP:cloud:8445"]
    networks: [public, work]
    ports: ["8445:8445"]

networks:
  # If the clinic uses this range, change it here and above.
  clinic:
    ipam: {config: [{subnet: 172.30.84.0/28}]}
  # It has no way out, and the host has no address on it.
  work:
    internal: true
    driver_opts: {com.docker.network.bridge.inhibit_ipv4: "true"}
  public: {}

volumes:
  site: {}
  cloud: {}

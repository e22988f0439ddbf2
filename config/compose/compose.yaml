# Leitwarte with its broker and database. Put the three passwords into .env, beside this file.
# Ports are published on loopback only, as neither of them has TLS.
name: leitwarte

services:
  leitwarte:
    build: ../..
    restart: unless-stopped
    init: true
    stop_grace_period: 45s  # it sends the devices their fallback first
    depends_on: [mosquitto, influxdb]
    environment:
      LEITWARTE_MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env}
      LEITWARTE_INFLUXDB_PASSWORD: ${INFLUXDB_PASSWORD:?set it in .env}
      LEITWARTE_ADMIN_TOKEN: ${ADMIN_TOKEN:-}
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./site:/etc/leitwarte:ro
      - state:/var/lib/leitwarte
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ulimits: {nofile: 65536}

  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    environment:
      PASSWORD: ${MQTT_PASSWORD:?set it in .env}
    # Sets the daemon's password, and keeps those of the devices.
    command:
      - sh
      - -ec
      - |
        (umask 077 && touch /etc/mosquitto/passwd)
        mosquitto_passwd -b /etc/mosquitto/passwd daemon@riverside "$$PASSWORD"
        chown mosquitto:mosquitto /etc/mosquitto/passwd
        exec mosquitto -c /etc/mosquitto/mosquitto.conf
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - broker-users:/etc/mosquitto
      - broker-data:/mosquitto/data
      - ./mosquitto.conf:/etc/mosquitto/mosquitto.conf:ro
      - ../mosquitto/leitwarte.conf:/etc/mosquitto/conf.d/leitwarte.conf:ro
      - ../mosquitto/acl:/etc/mosquitto/acl:ro
    ulimits: {nofile: 65536}

  influxdb:
    image: influxdb:1.11
    restart: unless-stopped
    # The database and its users are made at the first start only.
    environment:
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_DB: leitwarte
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?set it in .env}
      INFLUXDB_USER: leitwarte
      INFLUXDB_USER_PASSWORD: ${INFLUXDB_PASSWORD:?set it in .env}
    volumes:
      - history:/var/lib/influxdb

volumes:
  state:
  broker-users:
  broker-data:
  history:

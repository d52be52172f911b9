services:
  dh2:
    build: .
    ports:
      - "127.0.0.1:8000:8000"
    environment:
      DH2_DEVICE: cuda
      DH2_API_KEY: ${DH2_API_KEY:-}
    volumes:
      - data:/data
    restart: unless-stopped
    stop_grace_period: 30s
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: 1
              capabilities: [gpu]

volumes:
  data:

# Build from the project's root: docker build -f deploy/Dockerfile -t chasectl .
# Run it with --stop-timeout 30, since an exit can outlast Docker's usual 10 seconds.
FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/chasectl \
 && /opt/chasectl/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[postgres]"

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin chasectl \
 && install -d -o chasectl -g chasectl -m 750 /var/lib/chasectl
COPY --from=build /opt/chasectl /opt/chasectl
ENV PATH=/opt/chasectl/bin:$PATH CHASECTL_DATA_DIR=/var/lib/chasectl PYTHONUNBUFFERED=1
USER 10001
VOLUME /var/lib/chasectl
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/healthz')"]
ENTRYPOINT ["chasectl"]
CMD ["run", "/etc/chasectl/site.toml", "--host", "0.0.0.0", "--port", "8000"]

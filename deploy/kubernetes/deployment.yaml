# It needs a secret named garchd with the keys database-url, read-tokens and write-tokens.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: garchd
spec:
  selector:
    matchLabels: { app: garchd }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 25% }
  template:
    metadata:
      labels: { app: garchd }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9090" }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The drain delay, the shutdown, and a margin.
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: garchd }
      containers:
        - name: garchd
          image: garchd:0.1.0
          env:
            - { name: GARCHD_DATABASE_URL_FILE, value: /secrets/database-url }
            - { name: GARCHD_READ_TOKENS_FILE, value: /secrets/read-tokens }
            - { name: GARCHD_WRITE_TOKENS_FILE, value: /secrets/write-tokens }
            - { name: GARCHD_DRAIN_DELAY_SECONDS, value: "5" }
            # Books and fits together stay under the quota, so that they cannot get quotes throttled.
            - { name: GARCHD_BACKGROUND_THREADS, value: "1" }
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: admin, containerPort: 9090 }
          readinessProbe:
            grpc: { port: 9090 }
            periodSeconds: 2
          livenessProbe:
            grpc: { port: 9090, service: liveness }
            timeoutSeconds: 5
          resources:
            requests: { cpu: "4", memory: 2Gi }
            limits: { cpu: "4", memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secrets, mountPath: /secrets, readOnly: true }
      volumes:
        - name: secrets
          secret: { secretName: garchd, defaultMode: 288 }

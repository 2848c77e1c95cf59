openapi: 3.1.0
info:
  title: TAS-CHA
  version: '2026-06-09'
  description: What the gateway needs to meter and check TAS-CHA's public requests. Answers are the backend's business.
servers:
  - url: /v1

paths:
  /me:
    get:
      summary: Show the caller's profile
      x-scopes: [me:read]
      x-units-cost: 1
  /organizations:
    get:
      summary: List the caller's organizations
      x-scopes: [organizations:read]
      x-units-cost: 1
      parameters: &paged
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 200}}
        - {name: cursor, in: query, schema: {type: string}}
  /event-types:
    get:
      summary: List the events that a webhook can receive
      x-scopes: [events:read]
      x-units-cost: 1
  /rooms:
    get:
      summary: List the caller's rooms
      x-scopes: [rooms:read]
      x-units-cost: 1
      parameters: *paged

  /rooms/{roomId}/members:
    parameters:
      - &room {name: roomId, in: path, required: true, schema: {type: string}}
    get:
      summary: List a room's members
      x-scopes: [rooms:read]
      x-units-cost: 1
      parameters: *paged
  /rooms/{roomId}/files:
    parameters: [*room]
    get:
      summary: List a room's files
      x-scopes: [files:read]
      x-units-cost: 1
      parameters: *paged

  /rooms/{roomId}/messages:
    parameters: [*room]
    get:
      summary: List a room's messages
      x-scopes: [messages:read]
      x-units-cost: 1
      parameters: *paged
    post:
      summary: Post a message
      x-scopes: [messages:write]
      x-units-cost: 3
      x-user-only: true
      parameters: &retryable
        - {name: Idempotency-Key, in: header, schema: {type: string, minLength: 1, maxLength: 255}}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [body]
              properties:
                body: {type: string, minLength: 1, maxLength: 10000}
                replyToMessageId: {type: string}

  /rooms/{roomId}/tasks:
    parameters: [*room]
    get:
      summary: List a room's tasks
      x-scopes: [tasks:read]
      x-units-cost: 1
      parameters: *paged
    post:
      summary: Create a task
      x-scopes: [tasks:write]
      x-units-cost: 3
      x-user-only: true
      parameters: *retryable
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [title]
              properties:
                title: &title {type: string, minLength: 1, maxLength: 200}
                description: &details {type: string, maxLength: 10000}
                boardId: {type: string}
                dueDate: {type: string, format: date-time}
  /rooms/{roomId}/tasks/{taskId}:
    parameters:
      - *room
      - {name: taskId, in: path, required: true, schema: {type: string}}
    patch:
      summary: Change a task
      x-scopes: [tasks:write]
      x-units-cost: 3
      parameters: *retryable
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              anyOf:
                - required: [title]
                - required: [description]
                - required: [status]
                - required: [dueDate]
              properties:
                title: *title
                description: *details
                status: {type: string, enum: [NOT_STARTED, IN_PROGRESS, COMPLETED]}
                dueDate: {type: [string, 'null'], format: date-time}
                version: {type: integer}

  /rooms/{roomId}/records:
    parameters: [*room]
    get:
      summary: List a room's meeting records
      x-scopes: [records:read]
      x-units-cost: 1
      parameters: *paged
    post:
      summary: Create a meeting record
      x-scopes: [records:write]
      x-units-cost: 3
      x-user-only: true
      parameters: *retryable
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [title]
              properties: &record
                title: *title
                content: {type: string, maxLength: 200000}
  /rooms/{roomId}/records/{recordId}:
    parameters:
      - *room
      - {name: recordId, in: path, required: true, schema: {type: string}}
    patch:
      summary: Change a meeting record
      x-scopes: [records:write]
      x-units-cost: 3
      parameters: *retryable
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              anyOf:
                - required: [title]
                - required: [content]
              properties: *record

  /rooms/{roomId}/webhooks/{webhookId}/deliveries:
    parameters:
      - *room
      - &webhook {name: webhookId, in: path, required: true, schema: {type: string}}
    get:
      summary: List a webhook's deliveries
      x-scopes: [webhooks:read]
      x-units-cost: 1
      parameters: *paged
  /rooms/{roomId}/webhooks/{webhookId}/deliveries/{deliveryId}/redeliver:
    parameters:
      - *room
      - *webhook
      - {name: deliveryId, in: path, required: true, schema: {type: string}}
    post:
      summary: Send a delivery again
      x-scopes: [webhooks:write]
      x-units-cost: 1

//! The handlers. Two of them forget to ask whose purchase it is.

use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::routing::{get, post};
use axum::{Json, Router};
use sea_orm::prelude::*;
use sea_orm::{DatabaseTransaction, ExprTrait, TransactionError, TransactionTrait};

use super::entities::{line, product, purchase};

pub fn router(db: DatabaseConnection) -> Router {
    Router::new()
        .route("/purchases", post(buy))
        .route("/purchases/{id}", get(show).delete(cancel))
        .with_state(db)
}

/// NOT AUTHENTICATION: the customer is whoever the request says.
pub fn customer(headers: &HeaderMap) -> Option<i32> {
    headers.get("x-customer")?.to_str().ok()?.parse().ok()
}

/// Takes pairs of a product and a quantity, and gives the purchase's id.
async fn buy(
    State(db): State<DatabaseConnection>,
    headers: HeaderMap,
    Json(wanted): Json<Vec<(i32, u16)>>,
) -> Result<Json<i32>, StatusCode> {
    let customer = customer(&headers).ok_or(StatusCode::UNAUTHORIZED)?;
    let transaction = db.begin().await.map_err(status)?;
    let mut new = purchase::ActiveModel::builder().set_customer_id(customer);
    for (product, quantity) in wanted {
        restock(&transaction, product, -i32::from(quantity)).await.map_err(status)?;
        new = new
            .add_line(line::ActiveModel::builder().set_product_id(product).set_quantity(quantity));
    }
    let saved = new.insert(&transaction).await.map_err(status)?;
    transaction.commit().await.map_err(status)?;
    Ok(Json(saved.id))
}

async fn show(
    State(db): State<DatabaseConnection>,
    Path(id): Path<i32>,
) -> Result<Json<Vec<(i32, i32)>>, StatusCode> {
    let found = purchase::Entity::load()
        .filter(purchase::Column::Id.eq(id))
        .with(line::Entity)
        .one(&db)
        .await;
    let lines = found.map_err(status)?.ok_or(StatusCode::NOT_FOUND)?.lines;
    Ok(Json(lines.iter().map(|line| (line.product_id, line.quantity)).collect()))
}

async fn cancel(State(db): State<DatabaseConnection>, Path(id): Path<i32>) -> StatusCode {
    let cancelled = db.transaction_async(async move |transaction| {
        for line in
            line::Entity::find().filter(line::Column::PurchaseId.eq(id)).all(transaction).await?
        {
            restock(transaction, line.product_id, line.quantity).await?;
            line.delete(transaction).await?;
        }
        purchase::Entity::delete_by_id(id).exec(transaction).await
    });
    match cancelled.await {
        Ok(done) if done.rows_affected == 0 => StatusCode::NOT_FOUND,
        Ok(_) => StatusCode::NO_CONTENT,
        Err(TransactionError::Connection(error) | TransactionError::Transaction(error)) => {
            status(error)
        }
    }
}

async fn restock(db: &DatabaseTransaction, product: i32, by: i32) -> Result<(), DbErr> {
    let update = product::Entity::update_many()
        .col_expr(product::Column::Stock, Expr::col(product::Column::Stock).add(by))
        .filter(product::Column::Id.eq(product));
    update.exec(db).await.map(drop)
}

fn status(error: DbErr) -> StatusCode {
    match error {
        DbErr::AccessDenied { .. } => StatusCode::FORBIDDEN,
        _ => StatusCode::CONFLICT,
    }
}

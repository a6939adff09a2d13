//! Customers' orders, their lines, and the stock that those take from.

use sea_orm::{ConnectionTrait, Database, DatabaseConnection, DbErr};

/// A new database in memory, with ten teas in stock.
pub async fn database() -> Result<DatabaseConnection, DbErr> {
    let db = Database::connect("sqlite::memory:").await?;
    db.execute_unprepared(
        "CREATE TABLE product (id INTEGER PRIMARY KEY, name TEXT NOT NULL,
            stock INTEGER NOT NULL CHECK (stock >= 0));
        CREATE TABLE purchase (id INTEGER PRIMARY KEY, customer_id INTEGER NOT NULL);
        CREATE TABLE line (id INTEGER PRIMARY KEY, purchase_id INTEGER NOT NULL REFERENCES purchase,
            product_id INTEGER NOT NULL REFERENCES product, quantity INTEGER NOT NULL);
        INSERT INTO product VALUES (1, 'Tea', 10)",
    )
    .await?;
    Ok(db)
}

pub mod product {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "product")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub name: String,
        pub stock: i32,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

pub mod purchase {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "purchase")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub customer_id: i32,
        #[sea_orm(has_many)]
        pub lines: HasMany<super::line::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

pub mod line {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "line")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub purchase_id: i32,
        pub product_id: i32,
        pub quantity: i32,
        #[sea_orm(belongs_to, from = "purchase_id", to = "id")]
        pub purchase: HasOne<super::purchase::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}
